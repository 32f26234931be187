"""The contracts that every agent, controller and problem must keep, as checks that any test runner can call.

    @pytest.mark.parametrize("check", hybridopt.testing.AGENT_CHECKS)
    def test_contract(check):
        check(MyAgent)

Each takes a class or a name, or for a problem the `Problem` or a name, and raises an error if it fails.
"""

from hybridopt.testing.agents import AGENT_CHECKS
from hybridopt.testing.controllers import CONTROLLER_CHECKS
from hybridopt.testing.problems import PROBLEM_CHECKS

__all__ = ["AGENT_CHECKS", "CONTROLLER_CHECKS", "PROBLEM_CHECKS"]
