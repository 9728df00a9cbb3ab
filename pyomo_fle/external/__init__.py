"""A program with input files and a printed report, as a black box.

`declaration` checks what the user gives to `program`, and is the only module that imports Pyomo.
The rest travels to workers: a `runner` fills the `templates` in one of the `directories`, runs the
`process`, and takes the `readings`.
"""
