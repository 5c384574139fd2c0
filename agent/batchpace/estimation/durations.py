"""How long a step may take, before it has begun."""

import numpy as np

from batchpace.estimation.estimator import Estimator
from batchpace.model.arrays import Floats
from batchpace.model.operations import duration_s, model_of, step_of
from batchpace.model.orders import Order
from batchpace.model.plant import Plant


def stretches(plant: Plant, order: Order, name: str, units: tuple[str, ...], levels: Floats) -> Floats:
    """The quantiles of an operation's real over its nominal duration, by its model or else its `spread`."""
    step, model = step_of(plant, order, name), model_of(plant, order, name, units)
    if model is None and not step.spread:
        return np.ones(len(levels))
    nominal_s, prior = duration_s(plant, order, name, units) or 1.0, Estimator()
    prior.begin(name, model, nominal_s, 0.0, step.spread)
    if step.request_finish:
        prior.end_on_finish(name)
    return prior.predict(0.0)[name].quantiles(levels) / nominal_s
