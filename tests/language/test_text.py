import subprocess
import sys

import pytest

from causaldsl._base.errors import CausalDSLError
from causaldsl._language.text import read_plan, tidy, to_utf8

PLAN = 'treatment arm(control = "Placébo")\nate(größe) ~ adjust(age)\n'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_plan_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "plan.cdsl"
    path.write_bytes(PLAN.replace("\n", newline).encode(encoding))
    assert read_plan(path) == PLAN


@pytest.mark.parametrize(
    ("text", "page"),
    [
        ("“quoted” – 5\u00a0µg at 37 °C", "cp1252"),
        ("Besançon, São Paulo, Jyväskylä, Ålesund, Größe, m², kg/m³", "cp1252"),
        ("Группа,Возраст пациента,Исход\nлечение,34,выздоровление\nконтроль,51,без изменений", "cp1251"),
        ("arm,site\nA,Москва\nB,Нижний Новгород", "cp1251"),
        ("ośrodek,płeć,długość pobytu\nŁódź,mężczyzna,4\nWrocław,kobieta,5\nBiałystok,mężczyzna,6", "cp1250"),
        ("治療群,年齢,結果\nプラセボ,34,改善しました\n実薬,51,変化なし", "cp932"),
    ],
)
def test_windows_code_pages_are_recognised(text, page):
    assert to_utf8(text.encode(page)) == (text.encode(), page)


def test_tidy_undoes_a_word_processor():
    assert tidy("\ufeffa\u00a0b\u202fc\u200bd\r\ne\u0301\rf\u2028g\th") == "a b cd\né\nf\ng\th"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04\x14\x00\x06\x00\x08" + bytes(range(256)), "not a text file"),
        (b"#" * (2**20 + 1), "over 1 MB"),
        ("é\né\né".encode() + b"\xff", "line 3"),
    ],
    ids=["binary", "large", "mixed"],
)
def test_what_is_not_a_plan_is_refused(tmp_path, content, cause):
    (tmp_path / "plan.cdsl").write_bytes(content)
    with pytest.raises(CausalDSLError, match=cause):
        read_plan(tmp_path / "plan.cdsl")


def test_a_missing_plan_suggests_its_neighbour(tmp_path):
    (tmp_path / "trial.cdsl").write_text("")
    with pytest.raises(CausalDSLError, match="did you mean `trial.cdsl`"):
        read_plan(tmp_path / "trail.cdsl")
    with pytest.raises(CausalDSLError, match="is a folder"):
        read_plan(tmp_path)


def test_reading_a_plan_loads_no_heavy_library():
    code = "import sys, causaldsl._language.text; print({'numpy', 'pandas', 'charset_normalizer'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
