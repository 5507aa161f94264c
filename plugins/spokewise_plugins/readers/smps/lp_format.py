"""A core from a file in the CPLEX LP format, by way of HiGHS's parser."""

from __future__ import annotations

import tempfile
from pathlib import Path

from spokewise import INF, DataFile
from spokewise_plugins.readers.smps.core import Core


def read_lp(file: DataFile) -> Core:
    """Read an LP file."""
    try:
        import highspy
    except ImportError:
        raise file.error('reading the LP format takes HiGHS; install "spokewise[highs]", or use MPS') from None
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "core.lp")).write_text(file.text, encoding="utf-8")
        status = highs.readModel(str(copy))
    lp, core = highs.getLp(), Core(file)
    if status.name == "kError" or not lp.num_col_:
        raise file.error("is not a program in the CPLEX LP format")
    types = [kind.name for kind in lp.integrality_] or ["kContinuous"] * lp.num_col_
    if highs.getModel().hessian_.dim_ or set(types) - {"kContinuous", "kInteger"}:
        raise file.error("has quadratic terms or semi-continuous variables, which are not supported")
    core.sign, core.objective = -1 if lp.sense_.name == "kMaximize" else 1, lp.num_row_
    core.columns, core.integer = {name: j for j, name in enumerate(lp.col_names_)}, [t == "kInteger" for t in types]
    names = lp.row_names_ if len(set(lp.row_names_)) == lp.num_row_ else [f"r{i + 1}" for i in range(lp.num_row_)]
    core.rows = {name: i for i, name in enumerate([*names, "(objective)"])}
    core.lower, core.upper = dict(enumerate(lp.col_lower_)), dict(enumerate(lp.col_upper_))
    for i, (low, high) in enumerate(zip(lp.row_lower_, lp.row_upper_, strict=True)):
        core.senses.append("E" if low == high else "G" if low > -INF else "L")
        core.rhs[i] = low if low > -INF else high
        if -INF < low < high < INF:
            core.ranges[i] = high - low
    core.senses.append("N")
    core.rhs[core.objective] = -lp.offset_
    start, index, value = lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_
    for j, cost in enumerate(lp.col_cost_):
        core.entries[core.objective, j] = float(cost)
        core.entries.update({(index[k], j): value[k] for k in range(start[j], start[j + 1])})
    return core
