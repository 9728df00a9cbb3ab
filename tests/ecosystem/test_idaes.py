"""IDAES initialises with `fle`, and a flowsheet with a black box in it is optimised."""

import pyomo.environ as pyo
import pytest
from idaes.core import FlowsheetBlock
from idaes.core.initialization import BlockTriangularizationInitializer, InitializationStatus
from idaes.core.util.initialization import propagate_state
from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
from idaes.models.unit_models import Flash, Heater
from pyomo.network import Arc

from pyomo_fle import black_box

VAPOUR_AT_368_K = 0.3961


def flash_model():
    m = pyo.ConcreteModel()
    m.fs = FlowsheetBlock(dynamic=False)
    m.fs.properties = BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal")
    m.fs.flash = Flash(property_package=m.fs.properties)
    m.fs.flash.heat_duty.fix(0)
    m.fs.flash.deltaP.fix(0)
    return m


def feed(inlet):
    inlet.flow_mol.fix(1)
    inlet.temperature.fix(368)
    inlet.pressure.fix(101325)
    inlet.mole_frac_comp[0, "benzene"].fix(0.5)
    inlet.mole_frac_comp[0, "toluene"].fix(0.5)


def test_a_unit_is_initialised():
    flash = (m := flash_model()).fs.flash
    feed(flash.inlet)
    flash.initialize(solver="fle")
    assert pyo.value(m.fs.flash.vap_outlet.flow_mol[0]) == pytest.approx(VAPOUR_AT_368_K, abs=1e-3)


@pytest.mark.slow
def test_the_default_initializer_takes_fle_as_its_block_solver():
    flash = (m := flash_model()).fs.flash
    feed(flash.inlet)
    status = BlockTriangularizationInitializer(block_solver="fle").initialize(flash)
    assert status is InitializationStatus.Ok
    assert pyo.value(m.fs.flash.vap_outlet.flow_mol[0]) == pytest.approx(VAPOUR_AT_368_K, abs=1e-3)


@pytest.mark.slow
def test_a_flowsheet_is_initialised_and_then_optimised_with_a_black_box():
    m = flash_model()
    m.fs.heater = heater = Heater(property_package=m.fs.properties)
    m.fs.stream = Arc(source=heater.outlet, destination=m.fs.flash.inlet)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    feed(heater.inlet)
    heater.heat_duty.fix(1000)
    heater.initialize(solver="fle")
    propagate_state(m.fs.stream)
    m.fs.flash.initialize(solver="fle")

    vapour = m.fs.flash.vap_outlet
    flow, purity = vapour.flow_mol[0], vapour.mole_frac_comp[0, "benzene"]
    market = black_box(lambda flow, purity: flow * (1 + 20 * (purity - 0.55)), ["revenue"])
    m.profit = pyo.Objective(expr=market(flow, purity).revenue, sense=pyo.maximize)
    heater.heat_duty.unfix()
    solver = pyo.SolverFactory("fle")
    pyo.assert_optimal_termination(solver.solve(m))

    best, duty = pyo.value(m.profit), heater.heat_duty[0].value
    m.profit.deactivate()
    for change in (-300, 300):
        heater.heat_duty.fix(duty + change)
        pyo.assert_optimal_termination(solver.solve(m))
        assert pyo.value(m.profit.expr) < best
