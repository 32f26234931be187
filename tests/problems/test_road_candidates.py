import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hybridopt.problems.roads.candidates import read_candidates
from hybridopt.problems.roads.network import Network

# Links 4 and 5 are parallel.
NETWORK = Network([1, 2, 2, 3, 3], [2, 1, 3, 4, 4], 1, 1, 1, 4, [1], [4], [1])
PLAIN = "from,to,cost,lower,upper\n2,3,2.5,0,1500\n1,2,40,0.125,20\n"
EXPECTED = [(2, 2.5, 0, 1500), (0, 40, 0.125, 20)]
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("candidates") / "links.csv"

    def write_and_read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return [candidate[:4] for candidate in read_candidates(path, NETWORK)]

    return write_and_read


SAVED = {
    "plain": PLAIN,
    "semicolons and decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "aligned with spaces": PLAIN.replace(",", "   "),
    "spaces after commas": PLAIN.replace(",", ", ").upper(),
    "byte order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "windows-1252": EUROPEAN.replace("cost", "Cost (€/veh)").replace("40", "40\xa0€").encode("cp1252"),
    "old mac": PLAIN.replace("\n", "\r").rstrip(),
    "sep": "sep=;\n" + EUROPEAN,
    "unusual sep": '"sep=:"\n' + PLAIN.replace(",", ":"),
    "title and blank rows": "Links, cost, and limits;;\n\n;;;;\n" + EUROPEAN.replace("\n", "\n;;;;\n\n"),
    "comments": "# from the 2020 plan\n" + PLAIN + "# 2,1,3,0,5\n",
    "empty columns": "," + PLAIN.replace("\n", ",,,\n,"),
    "quotes": '"from","to","cost","lower","upper\n(veh/h)"\n"2","3","2,5","0","1500"\n1,2,40,"0,125",20',
    "synonyms": "Max. added,Unit cost,term_node,InitNode,LB,note\n1500,2.5,3,2,,x\n20,40,2,1,.125",
    "columns of a TNTP file": "init_node,term_node,b,cost,lower,upper\n2,3,0.15,2.5,0,1500\n1,2,0.15,40,0.125,20",
    "Koh's symbols": "from,to,A,B,K,d,lb,maximum capacity to add\n2,3,4,20,4,2.5,0,1500\n1,2,1,10,3,40,0.125,20",
    "letters for the ends": PLAIN.replace("from,to", "A,B"),
    "comment under names": "name,link,cost,lower,upper\n# east\n# 1,3,2.5,0,1500\n,1,40,0.125,20",
    "commas that end the rows": PLAIN.replace("0\n", "0,\n"),
    "spaces and quotes": 'link "unit cost" lower upper\n3 2.5 "" 1500\n1 40 0.125 20',
    "link numbers": "Link No.,d,y_min,upper bound\n3,2.5,0,1.5e3\n1.0,40,0.125,20",
    "numbers and ends": "link,from,to,cost,min,max\n3,2,3,2.5,0,1500\nMain St,1,2,40,0.125,20",
    "data frame's index": ",from,to,cost,lower,upper\n0,2,3,2.5,0,1500\n1,1,2,40,0.125,20\n",
    "thousands that other numbers explain": EUROPEAN.replace("1500", "1.500"),
    "thousands with a comma": PLAIN.replace("1500", '"1,500.00"'),
    "thousands with a space": EUROPEAN.replace("1500", "1\u202f500"),
}


@pytest.mark.parametrize("style", SAVED)
def test_every_way_of_saving_gives_the_same_candidates(read, style):
    assert read(SAVED[style]) == EXPECTED


def test_link_number_chooses_among_parallel_links(read):
    assert read("from,to,link,cost,upper\n3,4,5,1.250,9\n1,2,,1,9") == [(4, 1.25, 0, 9), (0, 1, 0, 9)]


def test_misspelt_lower_bound_is_not_dropped_in_silence(read):
    with pytest.warns(UserWarning, match="line 1: the column 'lowr' is ignored; head it 'lower'"):
        assert read("link,cost,lowr,upper\n1,2,3,4") == [(0, 2, 0, 4)]


def test_name_comes_from_the_first_column_that_could_give_one(tmp_path):
    (tmp_path / "links.csv").write_text("name,link,cost,upper,description\nElm,1,2,3,Widen by a lane")
    assert read_candidates(tmp_path / "links.csv", NETWORK)[0].name == "Elm"


REFUSED = {
    "line 2: the upper bound '1,000' is ambiguous: it could mean 1000 or 1": "from;to;cost;upper\n1;2;3;1,000",
    "line 2: cost '1,250' is ambiguous": 'from,to,cost,upper\n1,2,"1,250",5',
    "line 3: cost '2.500' is ambiguous": "\nfrom;to;cost;upper\n1;2;2.500;5",
    "line 2: there are more values than the 4 columns": "from,to,cost,upper,,\n1,2,2,5,10,",
    "line 3: there are more values than the 4 columns": "link,cost,upper,name\n1,26,2500,Elm\n2,26,2,500,",
    "line 2: there are more values than the 5 columns": "from,to,cost,upper,note\n1,2,2,5,10.5,",
    "line 2: there are 4 values for 5 headings": "link unit cost upper lower\n1 26 2500 0",
    "line 2: there are 5 values for 4 headings": "name link cost upper\nRoute 2 1 26 2500",
    "line 4: parallel links run from 3 to 4; choose among 4, 5": PLAIN + "3,4,1,0,1",
    "line 4: the network has no link from 3 to 2, only from 2 to 3": PLAIN + "3,2,1,0,1",
    r"line 4: link 1 \(from 1 to 2\) is already on line 3": PLAIN + "1,2,1,0,1",
    "line 4: the lower bound, 2, is above the upper bound, 1": PLAIN + "2,1,1,2,1",
    "line 4: the upper bound must be .* but is missing": PLAIN + "2,1,1,2",
    "line 4: cost must be a finite number, 0 or more, not '-1'": PLAIN + "2,1,-1,0,1",
    "line 4: the upper bound must be a finite number": PLAIN + "2,1,1,0,inf",
    "line 4: 'from' must be .* not '#N/A'": PLAIN + "#N/A,1,1,0,1",
    "line 4: 'to' must be a whole number": PLAIN + "2,1.5,1,0,1",
    "line 2: the network has no link 0; its links are counted from 1 to 5": "link,cost,upper\n0,1,1",
    "line 2: the network's link 1 .* is not from 2 to 3": "link,from,to,cost,upper\n1,2,3,1,1",
    "line 2: a quote is out of place or never closed": 'link,cost,upper,note\n1,1,1,"wide\n2,1,1,\n',
    "line 4: the network has no link 9": 'link,cost,upper,note\n1,1,1,"two\nlines"\n9,1,1,\n',
    "line 1: no column is headed 'upper' among 'from', 'to', 'cost', 'max speed'": "from,to,cost,max speed\n1,2,3,4",
    "line 1: 'cost' and 'Price' could both be the column 'cost'": "link,cost,Price,upper\n1,2,3,4",
    "line 1: no candidate links follow": "link,cost,upper\n,,\n",
    "has no row of headings": "1,2,3,4\n",
    "is a workbook": b"PK\x03\x04\x14\x00",
    "line 10002: there are more candidates than the limit": "link,cost,upper\n" + "1,1,1\n" * 10_001,
}


@pytest.mark.parametrize("message", REFUSED)
def test_fault_is_reported_with_its_file_and_line(read, message):
    with pytest.raises(ValueError, match=rf"links\.csv,? {message}"):
        read(REFUSED[message])


def outcome_of(read, content):
    try:
        return read(content)
    except ValueError as error:
        return str(error)


@seeded
@given(
    amounts=st.lists(st.integers(0, 10**8).map(lambda n: n / 1000), min_size=4, max_size=4),
    style=st.sampled_from(["", ",", ".3f", ",.3f", ",.4f", ".9e"]),
    marks=st.sampled_from([".,", ",.", ", ", ".'"]),
    delimiter=st.sampled_from(",;\t"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
)
def test_spreadsheet_is_read_exactly_or_called_ambiguous(read, amounts, style, marks, delimiter, quoting, encoding):
    cells = [format(amount, style).translate(str.maketrans(".,", marks)) for amount in amounts]
    text = io.StringIO()
    rows = [["Étude"], ["LINK", "Cost", "Max"], [1, *cells[:2]], [3, *cells[2:]]]
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(rows)
    outcome = outcome_of(read, text.getvalue().encode(encoding))
    assert outcome == [(0, amounts[0], 0, amounts[1]), (2, amounts[2], 0, amounts[3])] or "is ambiguous" in outcome


@seeded
@given(
    st.sampled_from(list(SAVED.values())),
    st.lists(
        st.tuples(
            st.integers(0, 200),
            st.integers(0, 4),
            st.binary(max_size=3) | st.sampled_from([*'019.,;"\t\n\r -', "e999", "sep=", "to"]).map(str.encode),
        ),
        min_size=1,
        max_size=4,
    ),
)
@pytest.mark.filterwarnings("ignore:.*is ignored")
def test_damaged_file_loads_or_is_refused_by_name(read, saved, edits):
    content = saved if isinstance(saved, bytes) else saved.encode()
    for at, length, piece in edits:
        at %= len(content) + 1
        content = content[:at] + piece + content[at + length :]
    outcome = outcome_of(read, content)
    if isinstance(outcome, str):
        assert "links.csv" in outcome
    else:
        assert all(0 <= link < 5 and cost >= 0 and 0 <= lower <= upper for link, cost, lower, upper in outcome)
