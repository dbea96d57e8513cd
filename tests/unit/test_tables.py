import csv
import io

import numpy as np
import pandas as pd
import pytest

from stratawise import limits
from stratawise.errors import StratawiseError
from stratawise.files.measurement_units import canonical, density_area
from stratawise.files.reader import read_table
from stratawise.files.results import read_csv, write_csv
from stratawise.files.table import Dialect


def read(tmp_path, text, encoding="utf-8", **dialect):
    path = tmp_path / "lab.csv"
    path.write_bytes(text.encode(encoding))
    return read_table(path, ["id", "zn"], Dialect(**dialect), origin="lab.csv")


def zinc(table):
    return table.numbers(table.column("zn", "key"))


@pytest.mark.parametrize("seed", range(150))
def test_a_table_in_a_random_dialect_reads_back_equal(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    ids = [pick("007", "1E5", "Süd 3", "a;b", "x,y", 'q"r') + str(k) for k in range(12)]
    values = np.round(rng.lognormal(5, 2, 12) * pick(1, -1), 2)
    values[rng.integers(1, 11)] = np.nan
    decimal, thousands = pick(
        (".", ""), (",", ""), (".", ","), (",", "."), (",", "\xa0"), (".", "'")
    )
    missing, pad = pick("", "NA", "n/a", "#N/A", "-", "NULL", "NaN"), pick("", " ")
    marks = str.maketrans({",": thousands, ".": decimal})
    numbers = [missing if np.isnan(v) else f"{v:,.2f}".translate(marks) for v in values]
    unit_in_header, gap = pick(True, False), pick([], [""])
    header = [pick("id", "ID", " Id "), pick("zn", "Zn", "ZN") + " (µg/kg)" * unit_in_header]
    rows = [["Report 12, batch 3"], [], ["Client:", "Müller"]][: pick(0, 1, 2, 3)]
    rows.append(gap + header)
    rows += [] if unit_in_header else [[*gap, "", "µg/kg"]]
    for k, cells in enumerate(zip(ids, numbers, strict=True)):
        rows += [[""] * 2] * (k == 5) + [gap + [pad + cell + pad for cell in cells]]
    rows += pick([], [[], ["* by ICP-MS"]], [["Note: dried at 40 °C"]])
    text = io.StringIO()
    quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    ends = pick("\n", "\r\n", "\r")
    csv.writer(
        text, delimiter=pick(",", ";", "\t"), lineterminator=ends, quoting=quoting
    ).writerows(rows)
    table = read(
        tmp_path, text.getvalue(), pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    )
    assert table.text(table.find("id")) == ids
    np.testing.assert_array_equal(zinc(table), values)
    assert canonical(table.unit(table.find("zn"))) == "ug/kg"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('id,zn\na,"1,234"\nb,7\n', r'row 2: "1,234" .*ambiguous.*prior.decimal'),
        ("id;zn\na;1.234\nb;7\n", "ambiguous"),
        ("id;x;zn\na;1.5;1,234\nb;2.5;7\n", "ambiguous"),
        ("id,zn\na,5\nb,-9999\n", r"row 3: .*code for a missing value.*missing: \[-9999\]"),
        ("id,zn\na,5\nb,9999\n", "code for a missing value"),
        ("id,zn\na,5\nb,12 mg\n", r'row 3: "12 mg" in column "zn" is not a number'),
        ("id,zn\na,5\nb,01.02.2024\n", "not a number"),
        ("id,zn\na,1,5\nb,2\n", "row 2: has 3 cells under 2 headers"),
        ("id,zn,Zn \na,1,2\n".replace("zn", "ZN"), "both called"),
        ('id,zn,note\na,1,"open\nb,2,x\nc,3,y\n', "row 2: a quotation mark"),
        ("id,zinc\na,1\n", 'no column "zn". Did you mean "zinc"'),
        ("\n\n", "is empty"),
    ],
)
def test_doubt_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(StratawiseError, match=f"lab.csv.*{message}"):
        zinc(read(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        ("id;zn\na;1,234\nb;7\n", {"decimal": ","}, [1.234, 7]),
        ("id;zn\na;1,234\nb;7\n", {"decimal": "."}, [1234, 7]),
        ("id;zn\na;1,234\nb;0,7\n", {}, [1.234, 0.7]),
        ("id;cd;zn\na;0,25;1.234\nb;2;7\n", {}, [1234, 7]),
        ("id,zn\na,1.234\nb,7\n", {}, [1.234, 7]),
        ("id,zn\na,5\nb,-9999.0\n", {"missing": ["-9999"]}, [5, np.nan]),
        ("id,zn\na,5\nb,-9999\n", {"missing": []}, [5, -9999]),
        ("id,zn\na,8000\nb,9999\n", {}, [8000, 9999]),
        ("sep=;\nid;zn\na;\N{MINUS SIGN}1,5E-2\nb;0\n", {}, [-0.015, 0]),
        ("id,zn\n,-\na,1\n---,---\n", {}, [1]),
        ("id,zn\na,1\nid,zn\nb,2\nTotal,3\n", {}, [1, 2]),
        ("id,date,zn\na,01/02/2024,1\nb,3 Feb 24,2\n", {}, [1, 2]),
    ],
)
def test_what_settles_a_number(tmp_path, text, settings, expected):
    np.testing.assert_array_equal(zinc(read(tmp_path, text, **settings)), expected)


@pytest.mark.parametrize(("name", "page"), [("Участок северный", "cp1251"), ("Straße", "cp1252")])
def test_code_pages(tmp_path, name, page):
    table = read(tmp_path, "id;zn\n" + f"{name};1\n" * 5, page)
    assert table.text(0)[0] == name
    assert page in table.notes[0]


def test_damaged_utf8_is_not_taken_for_a_code_page(tmp_path):
    (tmp_path / "a.csv").write_bytes("id,zn\nSüd,1\nZürich,2\n".encode() + b"\xe9,3\n")
    with pytest.raises(StratawiseError, match="Save it as UTF-8"):
        read_table(tmp_path / "a.csv", ["zn"])


def write_workbook(path, sheets):
    if path.suffix == ".xls":
        import xlwt

        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for r, row in enumerate(rows):
                for c, cell in enumerate(row):
                    sheet.write(r, c, cell)
        return book.save(path)
    with pd.ExcelWriter(path) as writer:
        for name, rows in sheets.items():
            pd.DataFrame(rows).to_excel(writer, sheet_name=name, header=False, index=False)
    return None


@pytest.mark.parametrize("ending", ["xlsx", "xls", "ods"])
def test_the_right_sheet_of_a_workbook(tmp_path, ending):
    data = [["Results", ""], ["ID", "Zn [mg/kg]"], ["007", 1.234], [7, "2,5"]]
    write_workbook(path := tmp_path / f"lab.{ending}", {"Cover": [["Lab report"]], "Data": data})
    table = read_table(path, ["id", "zn"])
    assert (table.text(0), list(zinc(table))) == (["007", "7"], [1.234, 2.5])
    assert table.cite(1).endswith("sheet Data, row 4")
    write_workbook(path, {"Old": data[:3], "New": data})
    with pytest.raises(StratawiseError, match=r"which sheet to read: Old, New.*prior\.sheet"):
        read_table(path, ["id", "zn"])
    assert len(read_table(path, ["id", "zn"], Dialect(sheet="New"))) == 2


def test_parquet(tmp_path):
    pd.DataFrame({"id": ["007", "7"], "Zn": [1.234, None]}).to_parquet(tmp_path / "a.parquet")
    table = read_table(tmp_path / "a.parquet", ["zn"])
    assert table.text(0) == ["007", "7"]
    np.testing.assert_array_equal(zinc(table), [1.234, np.nan])


def test_a_file_above_the_limit_is_not_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.TABLE_BYTES + 1)
    with pytest.raises(StratawiseError, match=r"the limit is 0\.5 GB"):
        read_table(tmp_path / "huge.csv", [])
    (tmp_path / "long.csv").write_text("zn\n" + "1\n" * 500)
    with pytest.raises(StratawiseError, match="more rows than the limit of 100"):
        read_table(tmp_path / "long.csv", [], most_rows=100)


def test_our_tables_hold_no_formula_and_read_back_equal(tmp_path):
    table = pd.DataFrame(
        {"stratum": ["=1+1", "-5", "NA", "'=x", "007"], "v": np.pi / np.arange(1, 6)}
    )
    write_csv(tmp_path / "t.csv", table)
    assert (tmp_path / "t.csv").read_text().splitlines()[1].startswith("'=1+1")
    pd.testing.assert_frame_equal(read_csv(tmp_path / "t.csv"), table, check_exact=True)


def test_units():
    assert len({canonical(u) for u in ("mg/kg", "MG / KG", "mg kg-1", "mg·kg⁻¹")}) == 1
    assert len({canonical(u) for u in ("mg/kg", "µg/kg", "g/kg", "mg/ha", "Mg/ha")}) == 5
    assert density_area("Mg ha-1") == (1e4, "t")
    assert density_area("kg/m²") == (1, "kg")
    assert density_area("mg/kg") is None
