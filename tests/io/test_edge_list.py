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
    ],
)
def test_forms_of_one_edge_list(text):
    assert_is_sample(read(text, "csv"), "csv")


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
        ("u,v,w\n0,1,2\nTotal,,2", "line 3: expected a node's number, found 'Total'"),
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
