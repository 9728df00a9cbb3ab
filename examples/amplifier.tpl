A common-emitter amplifier that drives 10 kohm and 20 pF
Vcc supply 0 12
Vin source 0 dc 0 ac 1
Rs source in 600
Cin in base 10u
Rtop supply base 100k
Rbottom base 0 {{ bottom:10.4g }}
Rc supply out {{ collector:10.4g }}
Re emitter 0 {{ emitter:10.4g }}
Q1 out base emitter npn1
Cout out load 10u
Rload load 0 10k
Cload load 0 20p
.model npn1 npn is=1e-14 bf=150 vaf=80 rb=20 cje=8p cjc=4p tf=0.3n
.control
op
let power = -12e3 * i(vcc)
let headroom = v(out) - v(emitter)
print power headroom
ac dec 50 1k 1g
meas ac gain find vdb(load) at=10k
let corner = gain - 3
meas ac bandwidth when vdb(load)=$&corner fall=1
quit
.endc
.end
