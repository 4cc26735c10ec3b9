"""Any input gives a finite result or our own error."""

import datetime
import functools
import io
import math

import polars as pl
import pytest
import tomli_w
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

import valuation
from inputs.settings import formula_parser, settings_file
from tests.references.direct_sum import lookup
from tests.support import census, changed, close, config, fund, whole_plan

LEAVES = st.sampled_from(["age", "service", "grade", "0", "1", "2.5", "0.5", "3"])
SHAPES = [
    "({} + {})",
    "({} - {})",
    "({} * {})",
    "({} / {})",
    "({} ** 2 + {})",
    "min({}, {})",
    "max({}, 1, {})",
]
SHAPES += [
    "({} < {})",
    "({} >= {})",
    "({} != {})",
    "(0 < {} <= {})",
    "({} > 1 and {} > 1)",
    "({} > 1 or not {})",
]
SHAPES += ["({} if grade > 2 else -{})", "(floor({}) + lookup({}, {{-1e99: 1, 0: 2, 3: 4}}))"]
FORMULAS = st.recursive(
    LEAVES, lambda inner: st.builds(str.format, st.sampled_from(SHAPES), inner, inner), max_leaves=12
)
ODD_CELLS = [
    "",
    "-",
    "nan",
    "inf",
    "1e999",
    "-0",
    "0",
    "P",
    "1.234",
    "31/02/1990",
    "1/2/03",
    "99999",
    "0000-00-00",
    '"',
    "{}",
]
ODD_VALUES = st.sampled_from(
    [None, True, -1, 0, 0.5, 7, 1e308, 10**400, math.inf, "", "x", [], [[]], {}, {"a": 1}]
)


def outcome(members, plan, **options):
    try:
        result = valuation.value(members, plan, **options)
    except valuation.InputError as error:
        assert str(error)
        return None
    assert all(
        result.members[name].is_finite().all() for name in ("age", "service", "salary", "pvfb", "nc", "al")
    )
    assert result.record["rows"]["valued"] == len(result.members)
    return result


@given(FORMULAS)
@settings(max_examples=200)
def test_formulas_mean_what_python_means(text):
    plan = config({"name": "b", "form": "lump_sum", "amount": text})
    result = outcome(census({"age": 56, "service": 7.5, "grade": 3}), plan)
    try:
        expected = eval(text, {"age": 56, "service": 7.5, "grade": 3, "floor": math.floor, "lookup": lookup})
    except ZeroDivisionError:
        expected = -1
    assert (result and result.members["pvfb"].item()) == (close(float(expected)) if expected >= 0 else None)


@given(
    st.text()
    | st.lists(
        st.sampled_from([*"()[]{},:.+-*/<=>'\\\n\0 1e", "pay", " if ", " else ", "min", "lookup"])
    ).map("".join)
)
@settings(max_examples=1000)
def test_the_parser_takes_any_text(text):
    try:
        assert isinstance(formula_parser.Parser({}).parse(text, "amount"), formula_parser.Node)
    except valuation.InputError as error:
        assert "amount" in str(error)


@st.composite
def damaged(draw, content):
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(content)))
        insert = draw(st.binary(max_size=3) | st.sampled_from(ODD_CELLS).map(str.encode))
        content = content[:at] + insert + content[at + draw(st.sampled_from([0, len(insert), 9])) :]
    return content


@functools.cache
def census_bytes(kind):
    content = io.BytesIO()
    if kind == "excel":
        with xlsxwriter.Workbook(content) as book:
            book.set_properties({"created": datetime.datetime(2026, 1, 1)})
            fund(10).write_excel(book)
    else:
        getattr(fund(10), f"write_{kind}")(content)
    return content.getvalue()


@pytest.mark.parametrize("kind", ["csv", "parquet", "excel"])
@given(data=st.data(), skip=st.booleans())
def test_damaged_censuses(kind, data, skip, tmp_path_factory):
    path = tmp_path_factory.mktemp("census") / "census"
    path.write_bytes(data.draw(damaged(census_bytes(kind))))
    outcome(path, config(), skip_bad_rows=skip)


COLUMNS = [
    "member_id",
    "sex",
    "status",
    "birth_date",
    "age",
    "hire_date",
    "service",
    "salary",
    "pension",
    "joint_id",
]
COLUMNS += [
    "join_date",
    "spouse_age",
    "spouse_birth_date",
    "married",
    "retirement_age",
    "guarantee_years",
    "count",
]
EXTREMES = [0.0, -0.0, 1e-300, 0.5, 10.0, 15.0, 50.0, 100.0, 119.999, 120.0, 1e18, 1e300, math.nan, None]


@given(
    st.dictionaries(
        st.sampled_from(COLUMNS),
        st.sampled_from(ODD_CELLS) | st.sampled_from(EXTREMES) | st.dates(),
        max_size=3,
    ),
    st.sampled_from(["puc", "ean", "aan"]),
)
@settings(max_examples=150)
def test_any_cell(cells, method):
    members = fund(10).with_columns(pl.Series(name, [cell] * 10) for name, cell in cells.items())
    output = {"schedule": True, "cash_flows": True}
    outcome(members, whole_plan(funding={"method": method, "assets": 0}, output=output), skip_bad_rows=True)


@given(data=st.data())
@settings(max_examples=150)
def test_damaged_tables_and_settings(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fund")
    cells = "".join(f'<Y t="{age}">0.01</Y>' for age in range(38, 60))
    tables = [
        "age,male,female\n" + "".join(f"{age},0.01,0.02\n" for age in range(38, 60)),
        (
            "<XTbML><Table><MetaData><AxisDef "
            f'id="Age"/></MetaData><Values><Axis>{cells}</Axis></Values></Table></XTbML>'
        ),
    ]
    files = {
        "table": data.draw(st.sampled_from(tables)),
        "valuation.toml": tomli_w.dumps(whole_plan(assumptions={"mortality": "table"})),
    }
    chosen = data.draw(st.sampled_from(list(files)))
    for name, content in files.items():
        (folder / name).write_bytes(
            data.draw(damaged(content.encode())) if name == chosen else content.encode()
        )
    outcome(census(), folder / "valuation.toml")


@given(data=st.data())
@settings(max_examples=400)
def test_any_value_of_any_setting(data):
    resolved = settings_file.load(whole_plan()).settings.model_dump(mode="json")
    section = data.draw(st.sampled_from([name for name, keys in resolved.items() if isinstance(keys, dict)]))
    key = data.draw(st.sampled_from(list(resolved[section]) or ["named"]))
    outcome(census(), changed(resolved, **{section: {key: data.draw(ODD_VALUES)}}))
