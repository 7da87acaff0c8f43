"""JSON, however it is nested, as one table of its quote records.

A record is an object with a price and a contract, and with no records inside it. An object inside a record
is spread into columns such as `last_quote.bid`. What stands around a record holds for it too: the other
values of each enclosing object, and keys that are a symbol, a side, a date, a strike or a ticker.
"""

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, pairwise, repeat
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pydantic_core

from lvdist.errors import QuoteFileError
from lvdist.quotes import limits
from lvdist.quotes.cells.date_formats import is_date, parse_stamp
from lvdist.quotes.cells.numbers import number, tenor
from lvdist.quotes.cells.sheet import NoTableError, Sheet, as_text, column_of, shown
from lvdist.quotes.cells.symbols import parse_symbol
from lvdist.quotes.files.json_tables import OWN_VALUE, as_grid, as_records
from lvdist.quotes.layout.facts import phrase_facts
from lvdist.quotes.layout.vocabulary import PRICE_ROLES, SIDE_WORDS, Vocabulary, role_of_value

Record: TypeAlias = dict[str, Any]

# What an enclosing object says for all the records inside it. Its symbol and its price are the underlying's.
_INHERITED = {
    "date", "time", "fetched", "asset", "root", "name_or_level", "spot", "forward", "exercise",
    "expiry", "expiry_or_tau", "tau", "strike",
}  # fmt: skip
_OF_THE_UNDERLYING = {"ticker_or_symbol", "last", "price"}
_DAY_KEY, _EXPIRY_KEY = "key.date", "key.expiry"


def json_sheet(name: str, text: bytes, vocabulary: Vocabulary) -> Sheet:
    limits.check_size(name, len(text), limits.JSON_BYTES)
    document, walk = _parse(name, text), _Walk(name, vocabulary)
    if groups := list(walk.groups(document, {}, 1)):
        return _sheet(name, groups, vocabulary)
    if grid := as_grid(name, document):
        return grid
    raise NoTableError(
        f"{name}: no JSON records name a strike and a price; it starts with "
        f"{shown(text[:200].decode(errors='ignore'))}. Name the keys with --column OURS=THEIRS"
    )


def _parse(name: str, text: bytes) -> Any:
    try:
        return pydantic_core.from_json(text, cache_strings="keys")  # twice as fast as the standard library
    except ValueError:
        pass
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return json.loads(b"[" + b",\n".join(line for line in text.splitlines() if line.strip()) + b"]")
    except RecursionError:
        raise _too_deep(name) from None
    except ValueError as error:
        raise QuoteFileError(f"{name}: damaged JSON ({error}); fetch it again") from None


def _too_deep(name: str) -> QuoteFileError:
    return QuoteFileError(f"{name}: JSON nested over the limit of {limits.JSON_DEPTH} levels; flatten it")


def _sheet(name: str, groups: list[tuple[Record, list[Record]]], vocabulary: Vocabulary) -> Sheet:
    keys: dict[str, Any] = {}  # with a value of each
    own: set[str] = set().union(*(record for _, records in groups for record in records))
    for shared, records in groups:
        keys |= shared | records[0]
    keys |= dict.fromkeys(sorted(own - keys.keys()))
    count = sum(len(records) for _, records in groups)
    limits.check_shape(name, count, len(keys))

    def column(key: str) -> pa.Array:
        if key not in own:
            sizes = [len(records) for _, records in groups]
            once = column_of([shared.get(key) for shared, _ in groups])
            return (
                pa.repeat(once[0], count) if len(once) == 1 else once.take(np.arange(len(once)).repeat(sizes))
            )
        cells: list[Any] = []
        for shared, records in groups:
            cells += map(dict.get, records, repeat(key), repeat(shared.get(key)))
        return column_of(cells)

    # Other keys are worth the time only if the numbers must show which is the type or the expiry.
    roles = {
        key: vocabulary.role(key) or (role_of_value(value) if type(value) is str else "")
        for key, value in keys.items()
    }
    found = set(roles.values())
    is_whole = found & {"symbol", "ticker_or_symbol"} or found >= {"type", "expiry"}
    unread = pa.nulls(count, pa.string())
    columns = [
        column(key) if roles[key] or not (is_whole or type(value) in (dict, list)) else unread
        for key, value in keys.items()
    ]
    return Sheet(name, list(keys), columns, np.arange(count) + 1, is_records=True)


@lru_cache(maxsize=4096)
def _key_fact(key: str) -> Record:
    """What a key says of the records under it; nothing if it is only a name."""
    key = key[:80]
    word = re.match(r"(?i:calls?|puts?)(?![a-z])|(?i:[cp]e?)$", key)
    if word:
        return {"key.type": SIDE_WORDS[word[0].lower()]}
    if both := re.fullmatch(r"([\d.]+)[ _-]?([CP])|([CP])[ _-]?([\d.]+)", key):
        return {"key.strike": both[1] or both[4], "key.type": both[2] or both[3]}
    if parse_symbol(key)[0]:
        return {"key.optionSymbol": key}
    day = re.sub(r"(?<=-\d\d):\d+$", "", key)  # 2024-06-21:112 has the days to go
    if is_date(day):
        return {_EXPIRY_KEY: day}
    if tenor(key) > 0:
        return {"key.tenor": key}
    if number(key) >= 0:
        return {"key.strike": key}
    return {"key.ticker": key} if re.fullmatch(r"[\^$]?[A-Z]{1,5}([.-][A-Z])?", key) else {}


def _own_value(child: Any) -> Any:
    """Of a side of the order book, the best price."""
    best = child[0] if type(child) is list else child
    if type(best) is dict:
        return next((best[key] for key in ("price", *OWN_VALUE) if key in best), None)
    return best[0] if best and type(best) is list else best


def _said_in_words(text: str) -> Record:
    """Such as "LAST TRADE: $331.34 (AS OF SEP 15, 2026)"."""
    level, date = re.search(r"\$([\d,.]+)", text[:100]), phrase_facts(text[:100]).get("date")
    return {"underlying.price": level[1], "underlying.updated": date} if level and date else {}


class _Walk:
    def __init__(self, name: str, vocabulary: Vocabulary) -> None:
        self.name = name
        self.vocabulary = vocabulary

    def groups(self, node: Any, shared: Record, depth: int) -> Iterator[tuple[Record, list[Record]]]:
        """Each run of records under `node`, with what stands around it."""
        if depth > limits.JSON_DEPTH:
            raise _too_deep(self.name)
        if table := as_records(self.name, node, self.vocabulary):
            rest = {key: node[key] for key in node if key not in table[0]} if isinstance(node, dict) else {}
            yield from self.groups(table, self._around(rest, shared, depth), depth + 1)
        elif isinstance(node, list):
            yield from self._listed(node, shared, depth)
        else:
            flat = self._spread(node, depth)
            is_record = self._is_record(flat, shared)
            found = list(self._within(node, shared, depth, is_record))
            yield from found or ([self._group(shared, [flat])] if is_record else [])

    def _listed(self, items: list[Any], shared: Record, depth: int) -> Iterator[tuple[Record, list[Record]]]:
        """A list whose ends are records is taken to hold nothing else, which saves looking into each."""
        ends = [*items[:2], *items[2:][-1:]]
        if set(map(type, items)) == {dict}:
            if self._heading(items[0]) and len(items) > 1 and self._is_record(items[1], shared):
                yield from self._under_headings(items, shared)
                return
            flat = [self._spread(item, depth) for item in ends]
            if any(self._is_record(one, shared) for one in flat) and not any(
                next(self._within(item, shared, depth + 1, True), None) for item in ends
            ):
                # Null in every record at the ends may be an object in others, so then all are spread.
                is_flat = all(one is item for one, item in zip(flat, ends, strict=True))
                is_flat &= self.vocabulary.holds_prices(
                    k for item in ends for k, v in item.items() if v is not None
                )
                yield self._group(shared, items if is_flat else [self._spread(item, depth) for item in items])
                return
        for item in items:
            if isinstance(item, dict | list):
                yield from self.groups(item, shared, depth + 1)

    def _heading(self, item: Record) -> str:
        """The date in an object that holds nothing else."""
        filled = [value for value in item.values() if value]
        facts = phrase_facts(filled[0][:100]) if len(filled) == 1 and type(filled[0]) is str else {}
        return facts.get("expiry") or facts.get("day", "")

    def _under_headings(self, items: list[Record], shared: Record) -> Iterator[tuple[Record, list[Record]]]:
        starts = [at for at, item in enumerate(items) if sum(map(bool, item.values())) < 2]
        for start, end in pairwise([*starts, len(items)]):
            if records := items[start + 1 : end]:
                day = self._heading(items[start])
                yield self._group(shared | ({_EXPIRY_KEY: day} if day else {}), records)

    def _within(
        self, node: Record, shared: Record, depth: int, is_record: bool
    ) -> Iterator[tuple[Record, list[Record]]]:
        """The records inside an object. If it may be one itself, its plainly named objects are its parts."""
        around = None
        for key, child in node.items():
            if not child or not isinstance(child, dict | list) or key == "filtered":  # NSE's nearest, again
                continue
            fact = {} if self._is_part(key) else _key_fact(key)
            if is_record and not fact and (isinstance(child, dict) or self._is_part(key)):
                continue
            around = self._around(node, shared, depth) if around is None else around
            if _EXPIRY_KEY in fact and _EXPIRY_KEY in around:
                fact = fact | {_DAY_KEY: around[_EXPIRY_KEY]}
            yield from self.groups(child, around | fact, depth + 1)

    def _is_part(self, key: str) -> bool:
        return self.vocabulary.role(key) in ("bid", "ask")

    def _around(self, node: Record, shared: Record, depth: int) -> Record:
        around = dict(shared)
        flat = self._spread(node, depth)
        is_contract = self._names_contract(flat)
        for key, value in flat.items():
            role = self.vocabulary.role(key)
            if value is None or isinstance(value, dict | list):
                continue
            if role in ("last_trade", "last") and type(value) is str and (said := _said_in_words(value)):
                around |= said
            elif (
                role in _INHERITED
                or (role == "type" and role_of_value(str(value)) == "type")
                or (is_contract and role in ("symbol", "ticker_or_symbol"))
            ):
                around[key] = value
            elif role in _OF_THE_UNDERLYING and not is_contract:
                around["underlying." + key.rpartition(".")[2]] = value
        return around

    def _spread(self, node: Record, depth: int) -> Record:
        """The object with its parts spread out; itself if it has none."""
        if depth > limits.JSON_DEPTH:
            raise _too_deep(self.name)
        flat = node
        for key, child in node.items():
            if not child or type(child) not in (dict, list):
                continue
            if self._is_part(key):
                parts = {key.removesuffix("s"): _own_value(child)}
            elif type(child) is dict and self.vocabulary.knows(key) and child.keys() & OWN_VALUE:
                parts = {key: _own_value(child)}
            elif type(child) is dict and not _key_fact(key):
                parts = {f"{key}.{name}": value for name, value in self._spread(child, depth + 1).items()}
            else:
                continue
            flat = flat | {name: value for name, value in parts.items() if type(value) not in (dict, list)}
        return flat

    def _names_contract(self, flat: Record) -> bool:
        return any(
            (role := self.vocabulary.role(key)) in ("strike", "moneyness", "symbol")
            or (
                role in ("", "ticker_or_symbol", "asset")
                and type(value) is str
                and role_of_value(value) == "symbol"
            )
            for key, value in flat.items()
        )

    def _is_record(self, flat: Record, shared: Record) -> bool:
        priced = (key for key, value in flat.items() if type(value) not in (dict, list))
        has_price = any(self.vocabulary.role(key) in PRICE_ROLES | {"sides"} for key in priced)
        return has_price and (self._names_contract(flat) or self._names_contract(shared))

    def _group(self, shared: Record, records: list[Record]) -> tuple[Record, list[Record]]:
        """A record's own word beats a key: a number may only count the rows, and a date be the quotes'."""
        first = records[0]
        if "key.strike" in shared and self._names_contract(first):
            shared = {key: value for key, value in shared.items() if key != "key.strike"}
        if _EXPIRY_KEY in shared and _DAY_KEY not in shared:
            day = parse_stamp(shared[_EXPIRY_KEY])
            pairs = [pair for pair in chain(first.items(), shared.items()) if pair[0] != _EXPIRY_KEY]
            own = [moment for pair in pairs for moment in self._expiry(*pair)]
            if own and all(abs(a.toordinal() - b.toordinal()) > 1 for a in own for b in day if b):
                shared = {_DAY_KEY if key == _EXPIRY_KEY else key: value for key, value in shared.items()}
        return shared, records

    def _expiry(self, key: str, value: Any) -> list[Any]:
        role = self.vocabulary.role(key)
        if role == "expiry":
            return [moment for moment in parse_stamp(as_text(value)) if moment]
        series = (
            parse_symbol(value)[0] if role in ("symbol", "ticker_or_symbol") and type(value) is str else None
        )
        return [series.expiry] if series else []
