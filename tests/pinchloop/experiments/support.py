import csv

PLACES = {"a": (3.1, -2.0), "b": (11.7, 4.2), "c": (19.4, 0.3)}


def write_trace(path):
    rows = [f"{t},{name},{x},{y}\n" for t in (10, 10.5, 11) for name, (x, y) in PLACES.items()]
    path.write_text("t,user,x,y\n" + "".join(rows))
    return path


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))
