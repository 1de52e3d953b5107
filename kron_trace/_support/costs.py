"""The cost model: every constant behind a predicted time, in seconds on one core.

Predictions come from operation counts, never from a clock, so that every choice repeats with the
seed. Each algorithm counts its own operations, in a `..._cost` function beside it.
"""

import math

from kron_trace._support.memory import memory_limit

# The machine.
FLOP = 1 / 30e9  # one real operation inside a matrix product
PASS = 2e-9  # one entry of an elementwise NumPy operation
CALL = 5e-6  # the fixed cost of a few NumPy calls
LARGEST = 2**27  # the entries that a route may hold in one array
ENTRY_BYTES = 32  # for each of those: the array, what it becomes, and the same for a twin
LARGEST_MATRIX = 2**13  # the rows of a matrix that may be written out

# Dense linear algebra, for each n³.
MATRIX_PRODUCT = 2e-10
EIGENVALUES = 1.2e-11  # and for each byte of an entry
EIGENVECTORS = 4e-10
STAIRCASE_PASSES = 8  # over the amplitudes of a partial transpose, to sort them into blocks
SKETCH_QR = 6  # the passes over a tall, thin matrix that its QR is worth
REDUCTION = 3e-10  # finding the dependent bond states of an MPO, for each pair (row, column)
EIGENVECTOR_ENTRY = 8e-8  # and for each n², which dominates below 200 rows
QR_STEP = 5e-10  # for rows × columns²
SVD_STEP = 1e-9  # singular values alone, for rows × columns × the fewer of them

# Fixed costs for each site and each vector of a batch.
PRODUCT_OVERLAP_SITE = 5e-8
PRODUCT_SITE = 1e-7  # a step that meets a Kronecker vector
SWEEP_SITE = 2e-7  # one small matrix product within a stack
CHAIN_OVERLAP_SITE = 5e-7
CHAIN_SITE = 1e-6  # a step that meets an MPS, or all terms of a sum
FACTOR_SITE = 2e-4  # a step of a sweep that cuts by a density matrix
REDUCTION_SITE = 5e-4  # finding the dependent bond states of an MPO
SKETCH_SITE = 8e-5  # a step of a randomised compression, for a whole batch
COOLING_SITE = 2.5e-4  # a step of a product of truncated MPOs
TRIALS_SITE = 2e-3  # the search for a chain's trial states
NETWORK_TENSOR = 3e-7
PROJECTED_STEP = 0.7  # the share of a doubled step that is left once a site is projected

# Entries written, or read in a product with a vector.
MATRIX_ENTRY = 3e-10
MPO_MATRIX_ENTRY = 2e-8
SUM_ENTRY = 1e-8  # for each term of a lazy sum
NETWORK_ENTRY = 1e-7
SORTED_ENTRY = 1e-7

# Products of sparse matrices.
SPARSE_PRODUCT = 2e-8  # one multiplication, with its share of building and reading the result
SPARSE_CALL = 2e-4

# Compiled kernels.
KERNEL_BATCH = 64  # the Kronecker vectors that one takes at once
MPO_KERNEL_ENTRY = 7e-10  # for each weight and bond state
TERMS_KERNEL_FACTOR = 2e-10
EXPANDED_LETTER = 1.5e-10  # for each site of each string of an expanded product
PAULI_ENTRY = 3e-11  # for each string and each entry of a vector
TILE_STRETCH = 1.4e-9  # eight numbers of a pattern, on sites of any dimension
TILE_LINK = 1.4e-10  # adding one number of a tile to a mixture
TILE_PASS = 1e-8  # turning to another pattern and tile
TILE_ENTRY = 9e-10  # finishing one number of the product
PAULI_PAIR = 3e-7  # multiplying two strings, and merging the result
PAULI_LOOKUP = 2e-9  # looking for the product of two strings in a third sum
PAULI_HIT = 3e-8  # and finding it
KERNEL_START = 0.2  # loading the compiler and a cached kernel
BORN_ENTRY = 1e-9
BORN_SITE = 3e-8
BORN_OVERHEAD = 1.5  # a factor on the whole sweep

# Symmetry sectors.
SECTOR = 4e-4  # the fixed cost of diagonalising one
SECTOR_RUN = 3e-4  # and of a Lanczos run in one
SECTOR_STEP = 6e-5  # and of a step of a block of runs
PAULI_COMPILED = 3e-5  # preparing the kernel, for each string
TABLE = 1e-3  # the fixed cost of listing a sector's states and writing down its matrix
LISTED_STATE = 4e-8
TABLE_STRING = 2e-10  # for each row
TABLE_ENTRY = 2e-8
TABLE_IMAGE = 1e-9  # for each entry and each element of the group
TABLE_READ = 1e-9  # one entry in a product
TABLE_LANE = 1.2e-10  # and for each double that it multiplies

# Networks.
GREEDY_TENSOR = 1e-4  # one greedy order of contraction, for each tensor
POLISHED_TENSOR = 3e-3  # improving the best of them
BOUNDARY_SITE = 1.3e-4  # a step of a boundary MPS, besides its arithmetic
GRAPH_NODE = 1e-3  # the same for a tensor of any graph
GRAPH_FLOP = 3e-10  # an operation as cotengra counts them, of which many are in QR and SVD
GRAPH_ENTRY = 4e-8

OUTERMOST_STATES = 2.0  # that a region's first boundary keeps, over the root of the bond

# Drawing probes, for each entry.
DRAW_CHEAP = 4e-9  # a sign, or a point of a qubit's sphere
DRAW_NORMAL = 5e-9
DRAW_ISOMETRY = 1e-8
ORTHOGONALISE = 5e-10  # and for each earlier row

# Overheads.
SAMPLE = 1e-7  # tallying one
LANCZOS_STEP = 2e-5
CYCLIC_SITE = 3e-5
CYCLIC_GROUP = 4e-4
OPAQUE_QUERY = 1e-3  # assumed for a call of a user's function
LINEAR_MAP_CALL = 2e-4
LINEAR_MAP_ENTRY = 50 * PASS

# What a second is worth.
NEGLIGIBLE = 0.02  # no cheaper route is looked for
QUICK_PLAN = 0.3  # spent on planning one way before another is looked at
BRIEF = 1.0  # spent on a matrix that makes later queries quicker
TOLERABLE = 10.0  # spent on a form that saves more than time
ALWAYS_EXACT = 2.0  # an exact answer is worth this, however quick another would be
EXACT_LEVELS = 0.4  # the same for a spectrum, which is often asked for at many couplings
HOPELESS_SAMPLING = 3600.0  # a thermal run that would take longer is left to cooling
COOLING_SHARE = 0.03  # of a shorter one, which cooling may spend to show that it is cheaper
SPARE_STEPS = 0.4  # spent on more Lanczos steps than the temperatures need
LONGEST = 600.0  # exact work predicted to take longer is refused
MOST_SECONDS = 60.0  # a run with no budget ends here
MOST_COMPRESSION = 120.0  # and one with no max_bond here, for all its runs together
HOPELESS_COMPRESSION = 10.0  # or here, if it is not heading for its tolerance
BY_CHARGES = 0.3  # for splitting a cooled state by its charges, besides the cost of two products
TRIAL_SHARE = 0.1  # of a rival's cost, which a method may spend to disprove its poor forecast
FIRST_BOND_SHARE = 1.5  # of a ladder's set-up, which its first bond may cost
RUN_VARIANCE = 1.0  # for a run's exact variance, or half the run if that is more
CHOICE_VARIANCES = 3.0  # for those that choose its probes
PLAN_VARIANCES = 90.0  # for those of a plan
TWINS_AFFORDABLE = 2.0  # up to this length a result in doubt gets four twins, and else two
SECOND_TRY = 0.5  # a result whose rounding shows is worth this much more, or twice its own cost
RESCUE = 20.0  # and so many times that, if few of its digits are left
TRUNCATION_PREMIUM = 5.0  # how much dearer exact queries may be than truncated ones
DENSE_PREMIUM = 4.0  # how much dearer dense probes may be, for their bounded variance

# Grains of work.
BLOCK = 0.03  # long beside its overhead
THREADED = 0.05  # exact work that is worth a thread of its own
DIAGONAL_BLOCK = 0.02
MESSAGE = 0.25  # the work sent to a remote worker at once
SCHEDULING = 0.002  # one message, at the scheduler


def as_float(count: float) -> float:
    """A count for use in a cost; its cube stays finite."""
    return float(min(count, 10**100))


def if_fits(entries: float, seconds: float) -> float:
    """The cost of a route that holds an array of this many entries."""
    return seconds if entries <= min(LARGEST, memory_limit() / ENTRY_BYTES) else math.inf
