"""Private: a folder for each kind of global term, with all that is special to that kind.

A line below registers a kind that users add by a method of the model. Files can then hold it.
"""

from skmap.terms.label_costs.term import LabelCosts as LabelCosts
from skmap.terms.sums.term import SumConstraints as SumConstraints
from skmap.terms.user_oracle.term import OracleFactor as OracleFactor
