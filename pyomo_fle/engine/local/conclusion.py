"""What a descent that passed its final check has to say."""

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.outcome import Slopes, Stop
from pyomo_fle.core.program import Vector
from pyomo_fle.engine import verdicts
from pyomo_fle.engine.evidence.noise import LUCK
from pyomo_fle.engine.evidence.tables import Regime
from pyomo_fle.engine.local.check import FinalCheck
from pyomo_fle.engine.local.scan import ScanStep
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.steps.context import Context

_RANK_TOLERANCE = 1e-9


def conclude(context: Context, check: FinalCheck, scan: ScanStep) -> tuple[Sample, Stop]:
    noise, iterate, space = context.noise, context.iterate, context.space
    sample, best = iterate.centre.sample, context.archive.best
    if noise.random:
        sample = context.sample_of(iterate.estimate)
    elif best is not None and best.objective < sample.objective:
        # With exact values, a gain that only uses up the constraints' tolerance is none.
        fair = noise.of_rows.any() or best.sample.violation <= sample.violation
        sample = best.sample if fair else sample
    x = iterate.centre.x
    if context.kinks.found and space.layout.output_count:
        context.kinks.note(int(np.abs(context.aim.output_weights(iterate.centre)).argmax()))
    walls = (
        np.abs(check.walls).sum(axis=0) + space.open_bounds.approached(x, space.units) / space.units
    )
    random_limits = (noise.of_rows * noise.random_rows)[1:] * context.aim.binding
    findings = verdicts.Findings(
        poll_lengths=check.poll_lengths,
        scanned=scan.polls,
        least_gain=check.least_gain,
        noise=context.gateway.noise if noise.present else None,
        violation=sample.violation if space.coordinates.user.constraint_names else None,
        against=space.named(walls),
        idle=scan.idle,
        noisy_limits={
            space.problem.nonlinear.names[row]: float(random_limits[row])
            for row in np.flatnonzero(random_limits > space.ranking.tolerances)
        },
    )
    return sample, verdicts.converged(findings, _slopes(context, check, walls))


def _slopes(context: Context, check: FinalCheck, walls: Vector) -> Slopes:
    layout, noise, centre = context.space.layout, context.noise, context.iterate.centre
    counted = context.aim.output_weights(centre) != 0
    names, levels = context.space.problem.nonlinear.names, 2 * LUCK * noise.of_rows[1:]
    blurs = dict(zip(names, levels.tolist(), strict=True))
    if (noisy := counted & (noise.regimes > Regime.EXACT)).any():
        doubt = f"{layout.describe(int(noisy.argmax()))} is noisy, or coarsely rounded."
    elif context.kinks.found:
        doubt = "A black box has a kink."
    elif context.jumps.height(centre.x):
        doubt = "An output jumps beside the solution."
    elif walls.any():
        doubt = "The solution lies against a region in which a black box fails."
    else:
        shares = noise.of_outputs / context.archive.variation(centre).of_outputs
        accuracy = float(np.sqrt(matrices.finite(shares)[counted].max(initial=0.0)))
        if check.confirms(slopes := check.output_slopes(), accuracy):
            return Slopes(_by_argument(context, centre, slopes), blurs=blurs, accuracy=accuracy)
        doubt = "A black box has a kink across the active constraints."
    return Slopes(doubt=doubt, blurs=blurs)


def _by_argument(context: Context, centre: Point, by_variable: matrices.Matrix) -> list[Vector]:
    """Each site's slopes by its own arguments, as the user's model passes them."""
    space, coordinates = context.space, context.space.coordinates
    layout, algebra = space.layout, coordinates.user.algebra()
    columns = np.append(coordinates.to_user(centre.x), centre.columns[layout.size :])
    partials, size = algebra.jacobian(columns), coordinates.user.size
    partials.data = matrices.finite(partials.data)
    outputs = matrices.scaled(matrices.convert(by_variable, dense=False), columns=space.units)
    stretch = space.units * coordinates.stretch(centre.x)
    rates = matrices.scaled(partials[:, coordinates.free], columns=stretch)
    rates = rates + partials[:, size : size + layout.output_count] @ outputs
    sites = []
    for site, rows in zip(layout.sites, algebra.site_rows, strict=True):
        moves, rises = (
            space.polytope.tangent(table.toarray().T, space.units)
            for table in (rates[list(rows)], outputs[list(site.outputs)])
        )
        lengths = np.linalg.norm(moves, axis=0)
        lengths[lengths == 0] = 1.0
        slopes = np.linalg.lstsq(moves / lengths, matrices.finite(rises), rcond=_RANK_TOLERANCE)[0]
        sites.append(slopes.T / lengths)
    return sites
