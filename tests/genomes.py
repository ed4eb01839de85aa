"""Small cohorts whose contigs are long enough to be built in several pieces."""

import numpy as np
from cohorts import ALL_COLUMNS, write_cohort

NAMES = [f"s{i}" for i in range(6)]
POSITIONS = [5, 9, 49_999_999, 50_000_000, 50_000_000, 50_000_007, 150_000_001, 199_000_000]


def lines(contig, forms=("{}|{}",), positions=POSITIONS, fields="GT", seed=1):
    """Piece `i` has calls like `forms[i]`, or like the last. Some are missing."""
    random, made = np.random.default_rng([seed, *contig.encode()]), []
    for index, position in enumerate(positions):
        form = forms[min(position // 50_000_000, len(forms) - 1)]
        alleles = [(0, 1), (1, 1), *random.choice(list("00011."), (len(NAMES) - 2, 2))]
        calls = "\t".join(form.format(*pair) for pair in alleles)
        alt, passes = "CG"[index % 2], "q10" if index % 3 == 1 else "PASS"
        fixed = f"{contig}\t{position}\trs{index}\tA\t{alt}\t.\t{passes}\tAA={ancestor(position)}"
        made.append(f"{fixed}\t{fields}\t{calls}\n")
    return made


def ancestor(position):
    return "CAGN"[position % 4]


def write(path, body):
    if path.suffix == ".vcz":
        # bio2zarr reads by region, which fails at position 0 and with a colon in a name.
        body = [line.replace(":01", "") for line in body if line.split("\t")[1] != "0"]
    return write_cohort(path, NAMES, *body, columns=ALL_COLUMNS)


def mixed():
    """Contigs whose pieces differ in all the ways that matter to a join."""
    return [
        *lines("10"),
        *lines("Y", ["{}"]),
        *lines("2", ["{}|{}", "{}/{}", "{}|{}"]),
        *lines("X", ["{}", "{}|{}", "{}"]),
        *lines("ps", ["{}|{}:1", "{}|{}:2"], fields="GT:PS"),
        *lines("one", ["{}|{}:1"], fields="GT:PS"),
        *lines("zero", positions=[0, 1, 50_000_000]),
        *lines("HLA-A*01:01", positions=[60_000_000, 160_000_000]),
    ]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}
