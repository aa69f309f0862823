import csv
import io

import pytest

from ratesmith.io.cells import Line, lines_of
from ratesmith.io.delimited import find_separator, read_records, split_rows
from ratesmith.io.encodings import (
    decoded,
    find_code_page,
    find_encoding,
    is_garbled,
    likeliest_pages,
)

TEXT = "town;rate\r\nLiège;1,5\r\n"


def page_of(content, *known):
    return find_code_page(io.BytesIO(content), lambda text: text in known, "--encoding ")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_unicode_shows_itself_and_may_be_named_loosely(encoding):
    assert decoded(TEXT.encode(encoding), None) == TEXT
    assert decoded(TEXT.encode(encoding), "-".join(encoding.upper().split("-")[:2])) == TEXT


def test_a_code_page_is_read_only_if_it_is_named():
    assert decoded(TEXT.encode("cp1252"), None) is None
    assert decoded(TEXT.encode("cp850"), "cp850") == TEXT


@pytest.mark.parametrize("name", ["klingon", "hex"])
def test_an_unknown_encoding_is_refused(name):
    with pytest.raises(ValueError, match=f"--encoding '{name}' is not known"):
        find_encoding(io.BytesIO(b"a"), name, "--encoding ")


@pytest.mark.parametrize("block", [4, 1_000])
def test_damage_is_found_with_its_row(block, monkeypatch):
    monkeypatch.setattr("ratesmith.io.encodings._BLOCK", block)
    content = TEXT.encode("utf-8-sig")
    assert decoded(content, None) == TEXT
    for damaged in (content + b"Li\xe8ge\n", content + b"\xc3"):
        with pytest.raises(ValueError, match="not in utf-8-sig, near row 3"):
            decoded(damaged, None)


@pytest.mark.parametrize(
    "label", ["Liège", "Größe", "São João", "per m² rented", "cm³", "£500", "Nº 2", "«Gold»"]
)
def test_western_text_is_read_as_cp1252(label):
    assert not is_garbled(label)
    assert page_of(f"name\n{label},1\n".encode("cp1252")) == ("cp1252", f"line 2 has {label!r}")


@pytest.mark.parametrize(
    ("label", "page"),
    [
        *[(label, "cp1250") for label in ("Łódź", "Biała", "Śląsk")],
        ("Пермь", "cp1251"),
        ("Αθήνα", "cp1253"),
        ("東京都", "cp932"),
    ],
)
def test_other_text_is_refused_unless_its_labels_are_known(label, page):
    content = f"name\n{label}\n".encode(page)
    assert is_garbled(content.decode("cp1252", "replace"))
    with pytest.raises(ValueError, match="give its --encoding,"):
        page_of(content)
    assert page_of(content, label)[0] == page


@pytest.mark.parametrize("label", ["Michał", "Iaşi"])
def test_a_sign_after_letters_is_a_doubt_in_a_label_but_stops_no_file_of_policies(label):
    content = f"name\n{label}\n".encode("cp1250")
    assert is_garbled(content.decode("cp1252"))
    assert page_of(content, label)[0] == "cp1250"
    assert page_of("name\nProfª Silva\n".encode("cp1252"))[0] == "cp1252"


def test_letters_that_are_rare_in_the_west_leave_a_doubt():
    assert not is_garbled("Suðurland")
    with pytest.raises(ValueError, match="in cp1252 line 1 has 'Aydýn'"):
        page_of("Ayd\u0131n".encode("cp1254"))


def test_a_file_in_two_encodings_is_refused():
    content = "Liège\n".encode() + "Liège\n".encode("cp1252")
    assert is_garbled(content.decode("cp1252"))
    with pytest.raises(ValueError, match="line 2"):
        page_of(content, "Liège")


def test_every_page_that_spells_the_labels_is_offered():
    assert likeliest_pages([b"Plze\xf2"], {"Plzeň"}.__contains__) == ["cp1250"]
    assert likeliest_pages([b"K\xf6ln"], {"Köln"}.__contains__)[:2] == ["cp1252", "cp1250"]


def test_a_row_has_the_line_on_which_it_starts():
    lines = io.StringIO('"Motor" 2024\na,b\n"x\ny", 1\nz,2\n')
    assert list(read_records(lines, ",", True, n_titles=1)) == [
        (1, ["Motor 2024"]),
        (2, ["a", "b"]),
        (3, ["x\ny", "1"]),
        (5, ["z", "2"]),
    ]


def test_a_quote_that_is_left_open_below_the_titles_is_refused():
    with pytest.raises(ValueError, match=r"line 2: .* check its quotes"):
        list(read_records(io.StringIO('a,b\n1,"x\n2,y\n'), ",", False, n_titles=0))


def test_a_text_in_memory_may_have_a_cell_of_any_length():
    limit = csv.field_size_limit()
    assert split_rows(f"\ufeffa, {'b' * 2 * limit}\r\x1a", ",") == [["a", "b" * 2 * limit]]
    assert csv.field_size_limit() == limit


@pytest.mark.parametrize("separator", ",;\t|")
def test_the_caller_judges_the_separator(separator):
    text = "A title, with; marks\n" + f"town{separator}rate\n"
    assert find_separator(text, lambda rows: ["town", "rate"] in rows) == separator


def test_lines_hold_only_the_cells_that_are_filled():
    assert lines_of([[" a ", "", 0], [" ", None], ["b"]]) == [
        Line(1, {1: "a", 3: 0}),
        Line(3, {1: "b"}),
    ]
