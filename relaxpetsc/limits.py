"""Sizes past which input is refused. All are far above real use."""

from .errors import InputError

EXPRESSION_LENGTH = 20_000
EXPRESSION_DEPTH = 100
WRITTEN_OUT_LENGTH = 10**6  # of an expression with its definitions put in
TABLE_BYTES = 256 * 2**20
XML_BYTES = 64 * 2**20  # its tree takes some twenty times that
CASE_BYTES = 2**20
MEMBERS = 10_000
CELLS = 10**9
FRAMES = 10**6
SAMPLES = CELLS + 1
WINDOWS = 1000
VARIABLES = 16
PROBES = 200
UNKNOWNS = 12  # parameters that are fitted or sampled
MEASUREMENTS = 50_000
SAMPLED_MEMBERS = 10**7
STATISTICS = 2**15  # values of one sampled member
STEPS = 10**10
LINKED_NODES = 1000  # and links, that are joined with no edge between them


def check_members(count: int) -> None:
    if count > MEMBERS:
        raise InputError(f"the sweep has {count} members, over the limit of {MEMBERS}. Split it.")
