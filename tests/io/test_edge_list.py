import io

import numpy as np
import pytest

from tests.io.samples import assert_is_sample, read

ROWS = [("0", "1", "0.5"), ("2", "1", "-2"), ("0", "3", "0.001"), ("1", "0", "4")]


def table(layout, head=""):
    return head + "".join(layout.format(u=u, v=v, c=c, k=k) + "\n" for k, (u, v, c) in enumerate(ROWS))


@pytest.mark.parametrize(
    "text",
    [
        table("{u},{v},{c}"),
        table("{u}  {v}\t{c}"),
        table("{u}, {v}, {c}", "a, b, strength\n"),
        table("{u}\t{v}\t{c}", "first node\tsecond node\tcost, in euros\n"),
        table("{u};{v};{c}", "sep=;\nvon;nach;Kosten\n").replace(".", ","),
        table('"{u}","{v}","{c}"', '"x","y","z"\n'),
        table('{u},{v},"{c}"').replace(".", ","),
        table("{u}.0,{v}.0,{c}"),
        table("{k},{u},{v},{c}", ",left,right,gain\n"),
        table("{k},{u},{v},{c}", ",0,1,2\n"),
        table("{c},{u},{v}", "Weight,x,y\n"),
        table('{k},{v},"a, b",{c},{u}', "id,Target,note,Weight,Source\n"),
        table("{u},{v},{c},,\n,,,,", "My graph,,,,\nYear,2024,,,\n,,,,\nsource,target,cost,,\n"),
        table("{k},{u},{v},{c}", "Unnamed: 0,x,y,gain\n"),
        table("{k},{u},{v},{c}", "id,a,b,c\n"),
        table("{k},{u},{v},{c}", "row,source,target,weight\n"),
        table("{k},{u},{v},{c}", "#,source,target,weight\n"),
        table('"1{k}",{u},{v},{c}', '"","from","to","gain"\n'),
        table('"r{k}" {u} {v} {c}', '"from" "to" "gain"\n'),
        table('"{k}",{u},{v},{c}'),
        table("{c},{u},{v}", "gain,source,target\n"),
        table("{u},{v},{c},checked", "a,b,gain,remark\n"),
        table("{u},{v},{c}", "source,target\n"),
        table("{u},{v},{c}", "u,v,w\n-,-,[EUR]\n"),
        table("| {k} | {u} | {v} | {c} |", "|   | a | b | gain |\n|--:|--:|--:|--:|\n"),
        table("{u} {v} {c}", "Links from one day to the next\nsource target weight\n"),
        table("{u},{v},{c}", "u,v,w\n") + "Total,,2.501\n",
        table("{u},{v},{c}", "u,v,w\n") + ",,2.501\n",
        table("x,{u},{v},{c}", "note,u,v,w\n") + "Grand total:,3,5,2.501\n",
        table("x,{u},{v},{c}", "note,u,v,w\nSumme,3,5,2.501\n").replace(",", ";").replace(".", ","),
        table("total,{u},{v},{c}", "kind,u,v,w\n"),
    ],
)
def test_forms_of_one_edge_list(text):
    assert_is_sample(read(text), "csv")


@pytest.mark.parametrize(
    "comment",
    [
        "# weight,source,target",
        "#weight source target\n# made on Monday",
        "% Columns: cost, node_1, node_2",
        "// Weight (kg);FromNodeId;ToNodeId",
        "# weight a b",
        "# each line is <weight> <u> <v>",
        "c u v",
    ],
)
def test_a_header_inside_a_comment(comment):
    assert read(f"{comment}\n4,0,1\n3,1,2\n", columns=(1, 2, 0)).costs.tolist() == [4, 3]
    assert_is_sample(read(table("{c},{u},{v}", f"{comment}\n")), "csv")


@pytest.mark.parametrize(
    "comment", ["# made by hand", "# weight in kg", "# from 0 to", "% 4 4 4", "# source target"]
)
def test_other_comments_are_no_header(comment):
    assert_is_sample(read(table("{u} {v} {c}", f"{comment}\n")), "csv")


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(
    ("head", "layout"),
    [
        *(
            (f"{name},source,target\n", "{},{},{}")
            for name in ("", "id", "index", "Unnamed: 0", "Nr.", "edge", "#")
        ),
        ("ID;x;y\n", "{};{};{}"),
        ("id,source,weight\n", "{},{},{}"),
        ("source,target,id\n", "{1},{2},{0}"),
        ("# id source target\n", "{} {} {}"),
        ('"","from","to"\n', '"{}",{},{}'),
        ('"from" "to"\n', '"{}" {} {}'),
        ("   source  target\n", "{}  {}  {}"),
        ("", '"{}",{},{}'),
        ("", "{},{},{}"),
    ],
)
def test_row_numbers_are_not_taken_for_nodes(head, layout, first):
    rows = (layout.format(k, *edge) for k, edge in enumerate([(5, 7), (7, 9), (5, 9)], first))
    with pytest.raises(ValueError, match=r"row numbers|number the rows"):
        read(head + "\n".join(rows))


@pytest.mark.parametrize(
    ("text", "options", "costs"),
    [
        ("0,1,7\n1,2,9\n2,0,9", {}, [7, 9, 9]),
        ("0,5,7\n1,7,-9\n2,5,9", {}, [7, -9, 9]),
        ("0,5,7\n1,7,9\n2,5,9", {"columns": (0, 1, 2)}, [7, 9, 9]),
        ("u,v,w\n0,5,7\n1,7,9\n2,5,9", {}, [7, 9, 9]),
        ("id,friend,liking\n0,5,7\n0,7,9\n2,5,9", {}, [7, 9, 9]),
        ("id,parent,weight\n0,5,7\n1,7,9\n2,5,9", {}, [7, 9, 9]),
        ("0,1,1\n0,2,2\n0,3,3", {}, [1, 2, 3]),
    ],
)
def test_edges_that_resemble_row_numbers_or_totals(text, options, costs):
    assert read(text, **options).costs.tolist() == costs


def frames(pandas):
    frame = pandas.DataFrame([(int(u), int(v), float(c)) for u, v, c in ROWS])
    named = frame.set_axis(["source", "target", "weight"], axis=1)
    with_total = pandas.concat([named, named.sum().to_frame("Total").T])
    relabeled = [named.set_axis(index) for index in ([7, 3, 10, 3], list("wxyz"))]
    return [frame, named, named.rename_axis("edge"), named.iloc[:, ::-1], with_total, *relabeled]


@pytest.mark.parametrize("separator", [",", ";", "\t", " ", "|", ":", "~", None])
def test_what_pandas_writes(separator):
    for frame in frames(pytest.importorskip("pandas")):
        assert_is_sample(read(frame.to_csv(sep=separator) if separator else frame.to_string()), "csv")


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_a_header_without_a_place_for_the_index(separator):
    frame = frames(pytest.importorskip("pandas"))[1]
    assert_is_sample(read(frame.to_csv(sep=separator, index_label=False)), "csv")


def test_what_numpy_writes():
    np.savetxt(stream := io.StringIO(), np.array(ROWS, float)[:, ::-1], header="weight target source")
    assert_is_sample(read(stream.getvalue()), "csv")


@pytest.mark.parametrize(
    "layout",
    [
        "{u} {v} {{'weight': {c}}}",
        "{u}\t{v}\t{{'gain': np.float64({c})}}",
        "{u},{v},{{'day': {k}, 'weight': np.float32({c})}}",
        "{u} {v} {{'note': 'no. #{k}, {{a}}', 'weight': {c}, 'at': (1, 2)}} # checked",
    ],
)
def test_what_networkx_writes(layout):
    assert_is_sample(read(table(layout, "# a graph\n")), "csv")


def test_an_attribute_is_chosen_like_a_column():
    text = "1 0 {'weight': 1, 'gain': -2}\n1 2 {'gain': inf}"
    assert read(text, columns=(0, 1, "gain")).costs.tolist() == [-2, np.inf]


@pytest.mark.parametrize("format", [None, "csv"])
@pytest.mark.parametrize(
    "text",
    [
        "3 3\n1 2 1\n2 3 -1\n1 3 1\n",
        "800 4694 \r\n1 2 1 \r\n2 3 -1 \r\n",
        "2\n1 2 1\n2 3 -1\n",
        "3 3 2\n1 2 1\n2 3 -1\n",
        "3,2\n1,2,1\n2,3,-1\n",
        "3 6\n1 2 1\n2 3 1\n1 3 1\n2 1 1\n3 2 1\n3 1 1\n",  # as many numbers as a QAPLIB file has
    ],
)
def test_counts_and_then_edges_are_named_as_such(text, format):
    with pytest.raises(ValueError, match=r"line 1: .*counts and then an edge list.*format"):
        read(text, format)


def test_edges_without_costs_are_not_blamed_on_another_format():
    with pytest.raises(ValueError, match="line 1: expected two nodes and a cost"):
        read("0 1\n1 2\n0 2\n4 2\n")


def test_columns_by_name_and_by_number():
    text = table("{c},{k},{u},{v}", "p,q,r,s\n")
    assert_is_sample(read(text, columns=("r", "s", "p")), "csv")
    assert_is_sample(read(text, columns=(2, 3, 0)), "csv")
    with pytest.raises(ValueError, match="line 1: there are 4 columns; set columns"):
        read(text)
    with pytest.raises(ValueError, match="'t' is not one of the columns"):
        read(text, columns=("r", "s", "t"))


@pytest.mark.parametrize(
    ("text", "decimal", "cost"),
    [
        ("0;1;1,234", ",", 1.234),
        ("0;1;1,234", ".", 1234),
        ("0;1;1.234\n0;1;0,5", None, 1234.5),
        ('0,1,"1,234.5"', None, 1234.5),
        ("0,1,1.234", None, 1.234),
    ],
)
def test_decimal_marks(text, decimal, cost):
    assert read(text, decimal=decimal).energy([0, 1]) == cost


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0;1;1,234", "line 1: '1,234' may have decimals or thousands"),
        ("0;1;0,5\n0;1;0.5", "line 2: '0.5' is not a number with the decimal mark ','"),
        ("u,v,w\n0,1,0,5", "line 2: this row has more than 3 columns"),
        ("u,v,w\n0,1,", "line 2: expected a cost, found nothing"),
        ("u,v,w\n0,1,2\nTotal,,3", "line 3: this looks like a row of totals, but '3' is not the sum"),
        ("n,u,v,w\na,0,1,2\nb,1,2,4\nMean,1,2,3", "line 4: this looks like a row of totals"),
        ("n,u,v,w\na,0,1,2\nb,1,2,4\nYhteensä,1,3,6", "line 4: this row holds the sums"),
        ("0,1,2\n1,2,4\n0,2,-1\n1,5,5", "line 4: this row holds the sums"),
        ("n,u,v,w\na,0,1,2\na,1,2,4\na Total,1,3,6\nb,4,5,1", "line 4: 'a Total' holds the sum"),
        ("# weight of edges\n4,0,1\n3,1,2", "line 1: this comment may be a header"),
        (
            "gain,source,target\n4,0,1\n3,1,2",
            "line 1: the column 'gain' may hold costs, nodes or row numbers",
        ),
        ("0,0,1,2.5\n1,2,1,-2", "line 1: there are 4 columns; .* if the first only numbers the rows"),
        ("u,v,w\n0,1,0,5\n1,2,3,5", "line 2: this row has more than 3 columns"),
        ("u v w\n0 1 1 234\n1 2 5 000", "line 2: this row has more than 3 columns"),
        ("0 1 {}", "line 1: an edge list needs two nodes and a cost"),
        ("0 1 {'weight': 1}\n1 2 {}", "line 2: expected a cost, found nothing"),
        ("0 1 {'weight': 1, 'cost': 2}", "set columns"),
        ("0 1 {'weight': 1}\n1 2 {'weight': 1", "line 2: expected two nodes and a dict"),
        ("0 1 {'weight': print(1)}", "line 1: expected a cost"),
        ("a b {'weight': 1}", "line 1: expected a node's number, found 'a'"),
        ("ann,bob,0.5\n0,1,2", "line 1: expected a node's number, found 'ann'"),
        ("0,,\n0,1,2", "line 1: expected two nodes and a cost"),
        ("u,v,w\n\n3,3,1", "line 3: the edge joins node 3 to itself"),
        ('u,v,w,note\n0,1,2,"open\n1,2,3,x\n', "line 2: .*quot"),
        ('u,v,w,note\n0,1,2,"open\n1,2,3,"x"', "line 2: .*quot"),
        ("name,u,v,w\n#1,0,1,2\nx,1,2,3", "line 2: this may be a row or a comment"),
        ("0,1,2\n3,4,0.5", "line 1: this may be an edge or a header"),
    ],
)
def test_doubtful_edge_lists_are_refused(text, message):
    with pytest.raises(ValueError, match=message):
        read(text, "csv")
