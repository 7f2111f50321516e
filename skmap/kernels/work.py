"""The work model. Every choice of what to do next counts work, so a result does not depend on the clock.

One unit is the work of one table entry in a min-plus message, about a third of a nanosecond. A kernel's
caller counts its operations and prices them at the rates below; a term keeps the rates of its own kernels
in its home. ``python benchmarks/work.py`` prints what a unit takes in each family of kernels. A factor
of three between families does no harm, since the counts only share out effort.
"""

# Python's own share, whatever the size of the model.
KERNEL_CALL = 15_000  # a call of a kernel or of a user's function, with a few lines around it
PYTHON_STEP = 100_000  # some dozens of NumPy calls on small arrays
MODEL_BUILD = 3_000_000  # making and packing a small model, and setting up what works on it
THREAD_WAKE = 150_000  # handing a task to another thread, and waiting for it

# Operations in kernels.
VISIT = 12  # a variable, a slot or a neighbour, in the order of memory
SCATTERED_VISIT = 30  # the same out of that order, or an entry in a chain of NumPy operations
SERIAL_ENVELOPE = 3  # more for each label of a message whose truncation is too wide for vector passes
FLOW_STEP = 12  # an arc that a maximum flow looks at, or a step along a path
TRIANGLE_UPDATE = 60
ELIMINATED_ENTRY = 10
PROPAGATED_ENTRY = 60  # checking one combination of labels for support
PLANNED_VARIABLE = 10_000  # finding its place in an order of elimination
SOFT_PASS = 5  # in min-plus passes, for the exponentials

# Guesses at HiGHS, which counts nothing but nodes and pivots.
HIGHS_COLUMN = 300_000  # in a small and nearly tight integer program
HIGHS_COEFFICIENT = 10_000  # in a linear program, and again at each node
HIGHS_PIVOT, HIGHS_PIVOT_COEFFICIENT = 300_000, 30  # in a large linear program; in a small one, by its size

# Ctrl-C and ``max_time`` are seen only between calls, so a call that can be divided does no more than this.
LONGEST_CALL = 30_000_000
# What even a slow machine does in a second.
SAFE_WORK_PER_SECOND = 1e9
