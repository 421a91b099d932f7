import gzip
from random import Random

import pytest

from gridring.core.errors import InputError
from gridring.data.series import file_lines
from tests.data.series.test_forms import CLEAN, DATED, SHEET, zipped
from tests.support.series import frequency, job_for

REFUSED = {
    "has no rows": b"",
    "is not text": bytes(range(256)),
    "is damaged": gzip.compress(CLEAN.encode())[:-20],
    "old or a locked Excel workbook": b"\xd0\xcf\x11\xe0" + bytes(99),
    "is not a readable xlsx workbook": SHEET.replace(b"xl/workbook.xml", b"xl/workbook.xxx"),
    "part=NAME.*a.csv, b.csv": zipped(a_csv=CLEAN, b_csv=CLEAN),
    "has no frequency: kw": "date,hour,kw\n2017-08-21,1,9\n2017-08-21\n2,9\n",
    "cannot be a time": "t_s,f\n0,50\n1e30,50",
    "step_s=S": "f\n50.1\n50.2",
    "column=NAME": "t_s,a,b\n0,50.1,49.9\n1,50.1,49.9",
    "1 February or 2 January.*dates=day-first": "01/02/2024 00:00,50\n01/02/2024 00:01,50",
    "the day first and others": "13/01/2024 00:00,50\n01/13/2024 00:01,50",
    "decimal=comma": 't_s,deviation_mhz\n0,"1,012"\n1,"1,013"',
    "t names no unit.*time_unit=s": "t,f\n0,50\n1,50",
    "nominal_hz=60": "t_s,f\n0,60.01\n1,59.99",
    "has no frequency: volts has values near 230": "t_s,volts\n0,230\n1,230",
    'line 3: "low" in frequency_hz is not a number': CLEAN.replace("49.99\n", "low\n"),
    "line 3: has 3 cells, not 2": CLEAN.replace("49.99\n", "49,99\n"),
    'line 4: "noon" is not a time': CLEAN.replace("2024-08-22 11:59:57", "noon"),
    "line 3: has a quotation mark": CLEAN.replace("49.99\n", '"49.99\n'),
    "line 2: is longer than the limit": "t,f\n" + "1" * 200_000,
    "2,001 columns": "1," * 2000 + "1",
    "expands past the limit": gzip.compress(b"1,2\n" * 10_000_000, 6),
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_refusal_names_the_file_the_cause_and_the_cure(tmp_path, words):
    with pytest.raises(InputError, match=f"data.csv: .*{words}"):
        frequency(job_for(tmp_path / "data.csv", REFUSED[words]))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped(a_csv=data)])
@pytest.mark.parametrize(("limit", "words"), [("MAX_BYTES", "GiB"), ("MAX_ROWS", "rows")])
def test_the_limits_hold_inside_archives(tmp_path, monkeypatch, pack, limit, words):
    monkeypatch.setattr(file_lines, limit, 2000)
    with pytest.raises(InputError, match=f"limit of .* {words}"):
        frequency(job_for(tmp_path / "f", pack(b"1,50\n" * 2001)))


@pytest.mark.parametrize("seed", range(10))
def test_a_mangled_file_is_read_or_refused_in_one_line(tmp_path, seed):
    random, outcomes = Random(seed), set()
    for content in [*DATED.values(), SHEET] * 2:
        data = bytearray(content.encode() if isinstance(content, str) else content)
        for _ in range(random.randint(1, 6)):
            at = random.randrange(len(data) or 1)
            data[at : at + random.choice([0, 1, 1, 30, 300])] = random.choices(
                b'0199,;.:-/ e"\n\t\0\xff#', k=random.randrange(3)
            )
        try:
            frequency(job_for(tmp_path / "f", bytes(data)))
            outcomes.add("read")
        except InputError as error:
            outcomes.add("refused" if "\n" not in str(error) else str(error))
    assert outcomes == {"read", "refused"}
