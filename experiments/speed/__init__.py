"""`wdsenv benchmark`: each part measures one thing, and gives a table."""

from experiments.speed import evaluation, running

PARTS = {
    "steady": evaluation.steady,
    "extended": evaluation.extended,
    "scaling": evaluation.scaling,
    "memory": evaluation.memory,
    "agent": running.agent,
    "processes": running.processes,
    "startup": running.startup,
}
