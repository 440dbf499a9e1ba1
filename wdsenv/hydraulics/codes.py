"""More of EPANET's codes (epanet2_enums.h), for outflows, controls and rules."""

NODE_PATTERN = 2
EMITTER, EMITTER_FLOW, LEAKAGE_FLOW, CONSUMED_FLOW, REQUIRED_FLOW = 3, 29, 30, 31, 32
WALL_COEFFICIENT, SOLVER_STATUS, LEAK_AREA, LEAK_EXPANSION = 7, 16, 26, 27
FCV, TCV, GPV, PCV = range(6, 10)
RULE_STEP, RULE_COUNT = 7, 6
RULE_CLOSES = 2  # the status of a rule's action
NO_SETTING = -1e10  # of an action that gives a status
# What SOLVER_STATUS gives. Below CLOSED, the solver holds an open link shut for the moment.
STATUS_CLOSED, STATUS_OPEN = 2, 3
