"""Whatever the text, the reader gives a whole table or an error of its own."""

import contextlib
import csv
import io

from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from causaldsl._base.errors import DataError

seeded = settings(
    max_examples=300,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
PIECES = [*'aby12,,;\t|  ""\\\n\n\n\r.-\ufeff\xa0\x0b\x1a', "a,b\n", "1,2\n", "NA", "1e9", "Total", "sep=;\n", "9" * 20]
OPTIONS = [{}, {}, {"separator": " "}, {"header": 2}, {"skip": 1}, {"row_names": True}, {"multiline": False}]


@seeded
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join), st.sampled_from(OPTIONS), st.booleans())
@example("a\n\ufeff\nb", {}, False)
@example("&,b,y9,\t,\tin", {}, True)
def test_any_text_is_a_table_or_an_error(read, text, options, is_planned):
    try:
        table = read(text, {"a", "b"} if is_planned else None, **options)
    except DataError as error:
        assert error.__cause__ is None
        return
    for name in table.names:
        with contextlib.suppress(DataError):
            assert len(table.column(name).values) == table.rows


@seeded
@given(
    st.lists(st.tuples(st.floats(-1e15, 1e15), st.text('pq,;\t" \\\n', max_size=6)), min_size=1, max_size=5),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
)
def test_what_the_csv_module_writes_is_read_back(read, seen, rows, separator, quoting):
    # A third shows that the column is of doubles. One of single-precision numbers alone is read as what was typed.
    rows, buffer = [(number, f"x{text}x") for number, text in [*rows, (1 / 3, "")]], io.StringIO()
    csv.writer(buffer, delimiter=separator, quoting=quoting).writerows([("a", "b"), *rows])
    table = read(buffer.getvalue(), {"a", "b"}, decimal=".", multiline=True)
    assert list(zip(*seen(table).values(), strict=True)) == rows
