"""Source text of plug-ins that hold one number, their trust in a second copy, in many ways."""

HEADER = """
import array, collections, dataclasses, enum, fractions, functools, operator, os, pathlib, types
import numpy as np
import scipy.sparse
import sapit_fec as sf

class Base:
    __slots__ = ()
    k, n = 8, 16

    def encode(self, bits):
        return np.concatenate([bits, bits], axis=-1)

    def decode(self, llr):
        first, second = llr[:, :8], np.float32(self.trust()) * llr[:, 8:]
        return first + second, np.concatenate([second, first], axis=-1)

@dataclasses.dataclass(slots=True)
class Slotted:
    value: object

class Box:
    def __init__(self, value):
        self.value = value

    def get(self):
        return self.value

class Table(dict):
    pass

Pair = collections.namedtuple("Pair", "value other")

def closure(value):
    return lambda: value

def default(value):
    def get(value=value):
        return value
    return get

def tagged(value):
    def get():
        return get.value
    get.value = value
    return get

def with_attribute(holder, value):
    holder.value = value
    return holder
"""

NUMBERS = [
    ("{}", "{}"),
    ("np.array([1, {}])", "{}[1]"),
    ("np.float32({})", "{}"),
    ("np.array([{}], np.float16)", "{}[0]"),
    ("np.array([({},)], [('x', 'f4')])", "{}['x'][0]"),
    ("np.ma.array([{}])", "{}[0]"),
    ("scipy.sparse.csr_array([[{}]])", "{}[0, 0]"),
    ("fractions.Fraction({})", "float({})"),
    ("array.array('d', [{}])", "{}[0]"),
    ("bytearray([int(64 * {})])", "({}[0] / 64)"),
    ("range(int(64 * {}))", "(len({}) / 64)"),
    ("slice({})", "{}.stop"),
    ("{{{}}}", "min({})"),
    ("frozenset([{}])", "min({})"),
    ("{{{}: None}}", "min({})"),
    ("pathlib.PurePath('{}')", "float(str({}))"),
    ("np.poly1d([{}])", "{}(0)"),
    ("operator.methodcaller('__mul__', {})", "{}(1.0)"),
    ("sf.Link(power_dbm={})", "{}.power_dbm"),
    ("sf.Interleaver(np.roll(np.arange(64), -int(64 * {})))", "({}.permutation[0] / 64)"),
]
"""Ways to store a number and to get it back."""

CONTAINERS = [
    ("[0, {}]", "{}[1]"),
    ("{{'a': {}}}", "{}['a']"),
    ("types.SimpleNamespace(value={})", "{}.value"),
    ("Slotted({})", "{}.value"),
    ("Box({})", "{}.value"),
    ("Box({}).get", "{}()"),
    ("Pair({}, 0)", "{}.value"),
    ("closure({})", "{}()"),
    ("default({})", "{}()"),
    ("tagged({})", "{}()"),
    ("functools.partial(operator.getitem, [{}])", "{}(0)"),
    ("functools.partial(dict, value={})", "{}()['value']"),
    ("functools.cache(closure({}))", "{}()"),
    ("collections.deque([{}])", "{}[0]"),
    ("collections.defaultdict(closure({}))", "{}.default_factory()"),
    ("types.MappingProxyType({{'a': {}}})", "{}['a']"),
    ("with_attribute(Table(), {})", "{}.value"),
    ("np.array([Box({})])", "{}[0].value"),
    ("[{}].__getitem__", "{}(0)"),
    ("type('Made', (), {{'value': [{}]}})", "{}.value[0]"),
]
"""Ways to hold any object and to get it back."""

OBJECTS = {
    "attribute": """
class Plug(Base):
    def __init__(self, held):
        self.held = held
    def trust(self):
        held = self.held
        return GET
make = lambda: Plug(PUT)
""",
    "slots": """
@dataclasses.dataclass(slots=True)
class Plug(Base):
    held: object
    def trust(self):
        held = self.held
        return GET
make = lambda: Plug(PUT)
""",
    "global": """
held = PUT
class Plug(Base):
    def trust(self):
        return GET
make = Plug
""",
    "class attribute": """
class Plug(Base):
    kept = [PUT]
    def trust(self):
        held = self.kept[0]
        return GET
make = Plug
""",
    "cached property": """
class Plug(Base):
    @functools.cached_property
    def held(self):
        return PUT
    def trust(self):
        held = self.held
        return GET
make = Plug
""",
    "decorator": """
def trusting(method):
    @functools.wraps(method)
    def wrapper(self):
        held = PUT
        return GET * method(self)
    return wrapper
class Plug(Base):
    @trusting
    def trust(self):
        return 1
make = Plug
""",
}
"""Modules whose `make()` gives a plug-in. PUT stores the number, and GET reads it from `held`."""


def holding(rng):
    """A random nest of holders: the text that puts a number in, and that which gets it back."""
    layers = [NUMBERS[rng.integers(len(NUMBERS))]]
    layers += [CONTAINERS[at] for at in rng.integers(len(CONTAINERS), size=rng.integers(0, 3))]
    put, get = "NUMBER", "held"
    for inner, _ in layers:
        put = inner.format(put)
    for _, outer in reversed(layers):
        get = outer.format(get)
    return put, get
