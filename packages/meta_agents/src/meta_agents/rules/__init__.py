"""Parts from which to build the forms of your own rule, for `register_rule`.

Each built-in rule's forms lie together in one module of this package.
"""

from meta_agents.gradients.recursion import Adjoint, GradientStep, LearningStep, Pullback
from meta_agents.rules.policy_gradient import gradient_step, table_gradient

__all__ = ["Adjoint", "GradientStep", "LearningStep", "Pullback", "gradient_step", "table_gradient"]
