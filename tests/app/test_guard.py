"""Who may speak to the server, and which files it may touch."""

import io
import zipfile

import psutil
import pytest
from starlette.routing import Route

from locmip.app.routes import application
from locmip.problem import maxima

TABLE = "id,x,y / a,0,0 / b,1,1"


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content.replace(" / ", "\n"))
    return packed.getvalue()


def words(message):
    return "".join(part for part in message["parts"] if isinstance(part, str))


def test_it_listens_on_loopback_only(client):
    own = [one for one in psutil.Process().net_connections() if one.laddr.port == client.url.port]
    assert {one.laddr.ip for one in own if one.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_every_route_needs_the_token_the_host_and_the_origin(line, desk):
    routes = application(desk, "token").routes[0].routes
    name, port, before = line.path.partition("/")[2], line.url.port, line.view
    assert len(routes) > 10 and all(isinstance(route, Route) for route in routes)
    for route in routes:
        path = route.path.format(name=name, file="main.js", kind="zip")[1:]
        body = {"do": "undo"} if "POST" in route.methods else None
        refused = [
            {"prefix": "/"},
            {"prefix": line.url.path[:-2] + "/"},
            {"prefix": "/%C3%A9/"},
            {"headers": {"Host": f"planner.example:{port}", "Origin": f"http://planner.example:{port}"}},
            {"headers": {"Host": "127.0.0.1"}},
            {"headers": {"Origin": "null"}},
            {"headers": {"Origin": f"http://127.0.0.1:{port + 1}"}},
            *([{"headers": {"Origin": None}}] if body else []),
        ]
        assert {line.send(path, body, **own)[0] for own in refused} == {403}, path
    assert line.look() == before
    assert line.send("", headers={"Host": f"localhost:{port}"})[0] == 200
    assert "default-src 'self'" in line.headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    "path", ["static/../desk.py", "static/..%2Fdesk.py", "projects/..", "projects/%2E%2E/ground"]
)
def test_no_address_leads_to_another_file(client, path):
    assert client.send(path)[0] in (400, 404)


@pytest.mark.parametrize(
    "name", ["../up.csv", "/root.csv", "a/../../up.csv", "..\\up.csv", "C:up.csv", "nul.csv"]
)
def test_no_name_of_a_file_or_a_member_leaves_the_folder(client, desk, name):
    before = set(desk.home.parent.glob("*")), set(desk.home.glob("*"))
    for files in ({name: TABLE}, {"all.zip": zipped({"fine.csv": TABLE, name: TABLE})}):
        status, answer = client.upload(files)
        assert status == 400 and "cannot be used as the name of a file" in answer["error"]
    assert (set(desk.home.parent.glob("*")), set(desk.home.glob("*"))) == before


@pytest.mark.parametrize(
    "keys",
    [
        'customers = "{}"',
        'customers = ["own.csv", "{}"]',
        'customers = "../../../../{}"',
        'customers = "own.csv" / sites = "customers" / costs = "{}"',
        'customers = "own.csv" / [region] / forbidden = ["{}"]',
        'customers = "own.csv" / [[limits]] / sum = "facilities" / zone = "{}"',
        'customers = "own.csv" / limits = "limits.csv"',
    ],
)
def test_an_instance_names_no_file_outside_its_folder(client, tmp_path, keys):
    (secret := tmp_path / "secret.csv").write_text("id,x,y\nconfidential,0,0\n")
    files = {"own.csv": TABLE, "limits.csv": f"sum,zone,max / facilities,{secret},1"}
    client.start({"all.zip": zipped(files | {"instance.toml": "format = 1 / " + keys.format(secret)})})
    assert "not among the files that were handed in" in words(client.view["error"])
    assert "confidential" not in str(client.view)
    assert client.send(f"{client.path}/download/zip")[0] == 400


@pytest.mark.parametrize("name", ["layer.dbf", "layer.zip"])
def test_a_layer_cannot_borrow_another_file(client, tmp_path, name):
    (secret := tmp_path / "secret.csv").write_text("id,x,y\nconfidential,0,0\n")
    source = f'<OGRVRTLayer name="secret"><SrcDataSource>{secret}</SrcDataSource></OGRVRTLayer>'
    layer = f"<OGRVRTDataSource>{source}</OGRVRTDataSource>"
    client.start({name: zipped({"layer.shp": layer}) if name.endswith("zip") else layer})
    client.do("choose", changes={"customers": name})
    assert "does not start as a shapefile does" in words(client.view["error"])


def test_uploads_have_the_stated_limits(client, monkeypatch):
    limits = client.send("start")[1]["limits"]
    many = {f"{k}.csv": "x" for k in range(limits["files"] + 1)}
    assert "more than 200 files" in client.upload(many)[1]["error"]
    assert "more than 200 files" in client.upload({"many.zip": zipped(many)})[1]["error"]
    assert "500,000,000 bytes" in client.send(f"files?name=a.csv&size={limits['bytes'] + 1}", b"")[1]["error"]
    assert "did not arrive whole" in client.send("files?name=a.csv&size=9", b"x,y")[1]["error"]
    assert "more has arrived" in client.send("files?name=a.csv&size=1", b"x,y")[1]["error"]
    assert "not a readable archive" in client.upload({"cut.zip": zipped(many)[:50]})[1]["error"]
    monkeypatch.setattr(maxima, "BYTES", maxima.BYTES._replace(most=10_000))
    assert "bytes when unpacked" in client.upload({"dense.zip": zipped({"a.csv": "0" * 20_000})})[1]["error"]


@pytest.mark.parametrize(
    "body",
    [
        b"{",
        b'{"do": "name", "name": "\\ud800"}',
        [],
        {"do": "fly"},
        {"do": "enter", "path": [0], "value": "1"},
        {"do": "enter", "path": ["customers"], "value": "other.csv"},
        {"do": "enter", "path": ["added_limits", 3, "max"], "value": "1"},
        {"do": "place", "at": [0]},
        {"do": "place"},
        {"do": "remove", "facility": "F9"},
        {"do": "use", "file": "../project.json", "sheet": None, "use": "sites"},
        {"do": "forbid", "corners": [[0, 0], [1, 0], [2, 0]]},
        {"do": "adopt", "rank": 2},
    ],
    ids=str,
)
def test_a_bad_request_is_refused_and_changes_nothing(line, body):
    before = line.view
    status, answer = line.send(f"{line.path}/do?revision={before['revision']}", body)
    assert status == 400 and answer["error"]
    assert line.look() == before
