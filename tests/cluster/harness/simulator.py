"""`aspenfs sim`, which needs no cluster."""
import csv
import io
import json

from .needs import program
from .tools import run

HEADER = ("time", "client", "path", "size", "op", "site")


def sim(*flags, **options):
    return run(program(), "sim", *flags, timeout=120, **options)


def simulate(*flags, **options):
    """The results, one for each store size and policy."""
    return json.loads(sim(*flags, "--json", **options).stdout)["results"]


def as_csv(rows, header=HEADER, **dialect):
    """Rows of five cells leave out the site."""
    text = io.StringIO()
    writer = csv.writer(text, **{"lineterminator": "\n", **dialect})
    writer.writerows([header[:len(rows[0])], *rows])
    return text.getvalue()


def replay(rows, *flags):
    return simulate("--trace", "-", *flags, input=as_csv(rows))
