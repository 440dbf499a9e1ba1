"""`wdsenv benchmark`: each part measures one thing, and gives a table."""

from experiments.speed import evaluation, running, screening

PARTS = {
    "steady": evaluation.steady,
    "screening": screening.side_by_side,
    "extended": evaluation.extended,
    "scaling": evaluation.scaling,
    "memory": evaluation.memory,
    "agent": running.agent,
    "processes": running.processes,
    "startup": running.startup,
}
