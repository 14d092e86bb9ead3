import http.client
import json
import time
from urllib.parse import urlencode, urlsplit

import pytest

from locmip.app.desk import Desk
from locmip.app.launch import serving


class Client:
    """Speaks to the server as the page does."""

    def __init__(self, address):
        self.address, self.url = address, urlsplit(address)

    def send(self, path, body=None, headers=None, prefix=None):
        """The status and the content. A header that is given as None is left out."""
        usual = {"Host": self.url.netloc} | ({} if body is None else {"Origin": f"http://{self.url.netloc}"})
        connection = http.client.HTTPConnection(self.url.hostname, self.url.port)
        body = body if body is None or isinstance(body, bytes) else json.dumps(body)
        sent = {key: value for key, value in (usual | (headers or {})).items() if value is not None}
        connection.request("GET" if body is None else "POST", (prefix or self.url.path) + path, body, sent)
        with connection.getresponse() as response:
            content, self.headers = response.read(), response.headers
        connection.close()
        return response.status, json.loads(content) if self.headers[
            "Content-Type"
        ] == "application/json" else content

    def upload(self, files, path="files?"):
        contents = [
            own if isinstance(own, bytes) else own.replace(" / ", "\n").encode() for own in files.values()
        ]
        query = [
            pair
            for name, own in zip(files, contents, strict=True)
            for pair in (("name", name), ("size", len(own)))
        ]
        return self.send(path + urlencode(query), b"".join(contents))

    def start(self, files):
        status, answer = self.upload(files)
        assert status == 200, answer
        return self.open(answer["id"])

    def open(self, name):
        self.path = f"projects/{name}"
        self.look()
        return self

    def look(self):
        self.news = self.send(self.path)[1]
        self.view = self.news["project"]
        return self.view

    def attempt(self, do, **keys):
        return self.send(f"{self.path}/do?revision={self.view['revision']}", {"do": do, **keys})

    def do(self, do, **keys):
        status, answer = self.attempt(do, **keys)
        assert status == 200, answer
        self.view = answer["project"]
        return self.view

    def enter(self, path, value):
        return self.do(
            "enter", path=[int(key) if key.isdigit() else key for key in path.split(".")], value=value
        )

    def add(self, files):
        self.view = self.upload(files, f"{self.path}/files?revision={self.view['revision']}&")[1]["project"]
        return self.view

    def solve(self, query=""):
        status, answer = self.send(f"{self.path}/solve?revision={self.view['revision']}&{query}", b"")
        assert status == 200, answer
        while self.send(f"{self.path}?revision={self.view['revision']}")[1]["job"]:
            time.sleep(0.05)
        return self.look()

    @property
    def figures(self):
        return tuple(self.view["plan"]["figures"].values())

    @property
    def facilities(self):
        return {one["name"]: one for one in self.view["plan"]["layer"]["facilities"]}

    def place_of(self, kind, name):
        own = self.send(f"{self.path}/ground")[1][kind]
        return own["at"][own["ids"].index(name)]


@pytest.fixture(scope="session")
def desk(tmp_path_factory):
    return Desk(tmp_path_factory.mktemp("projects"))


@pytest.fixture(scope="session")
def address(desk):
    with serving(desk) as own:
        yield own


@pytest.fixture
def client(address):
    return Client(address)


@pytest.fixture
def line(client):
    """Four customers on a line, and two facilities anywhere."""
    client.start({"line.csv": "id,x,y,demand / a,0,0,1 / b,10,0,2 / c,90,0,3 / d,100,0,4"})
    client.do("choose", changes={"region.allowed": "POLYGON ((-9 -9, 109 -9, 109 9, -9 9, -9 -9))"})
    client.enter("facilities.count", "2")
    return client


@pytest.fixture
def on_sites(line):
    line.add({"sites.csv": "id,x,y / west,0,0 / middle,50,0 / east,100,0"})
    return line
