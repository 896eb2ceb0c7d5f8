"""Which columns hold a wound's size, and whether that is its width, its area or a share."""

from cellca_jax.data.quantities import OF_A_WOUND, OPEN_SHARE
from cellca_jax.data.tables.columns.table import Table
from cellca_jax.data.tables.spelling import vocabulary
from cellca_jax.data.tables.spelling.headers import Header, scaled_unit
from cellca_jax.data.tables.spelling.roles import BY_UNIT, ROLES
from cellca_jax.data.units import conversion_factor
from cellca_jax.errors import InputError

_QUANTITIES = (*OF_A_WOUND[::-1], OPEN_SHARE)  # The width first, as an area depends on the image's length.
_PLAIN = vocabulary.WOUND | vocabulary.AVERAGE | vocabulary.SHARE | {"area", "width", "size", "total"}


def names_a_wound(header: Header) -> bool:
    return header.has(vocabulary.WOUND) or header.key.startswith(("wound", "gaparea", "gapwidth", "openarea"))


def _is_share(header: Header) -> bool:
    return header.has(vocabulary.SHARE) or header.unit == "%"


def _other_thing(header: Header) -> str:
    """The word by which a name tells of something else than the wound's size."""
    words = set(header.words) - ({"cell", "cells"} if names_a_wound(header) else set())
    words -= {"image", "field", "frame", "to"} if _is_share(header) else set()  # As in "% of image".
    words -= {"left", "right", "top", "bottom"} if header.has({"width"}) else set()
    others = words & vocabulary.NO_WOUND | (set() if _is_share(header) else words & vocabulary.CLOSURE)
    return min(others, default="")


def _objection(table: Table, index: int) -> str:
    header = table.headers[index]
    if word := _other_thing(header):
        return f"its header has {word!r}"
    if names_a_wound(header) or not (header.has({"width"}) and table.candidates("wound_area")):
        return ""
    has_box = any(other.has({"height", "bx"}) and not other.has({"image"}) for other in table.headers)
    is_constant = table.texts(index).nunique() == 1 < len(table)
    return "it is that of a bounding box" if has_box else "it never changes" * is_constant


def _quantity_of(header: Header, stated: str) -> str | None:
    """By its words, and else by its unit or by the one that the user `stated`."""
    if _is_share(header):
        return OPEN_SHARE
    named = [name for name in _QUANTITIES[:2] if ROLES[name].named_by(header) > BY_UNIT]
    by_unit = [name for name in _QUANTITIES[:2] if conversion_factor(header.unit or stated, ROLES[name].unit)]
    return next((name for name in named + by_unit if ROLES[name].allows_unit(header.unit)), None)


def _measures(table: Table) -> list[int]:
    """The columns of numbers that are no time, error or key."""

    def is_measure(header: Header) -> bool:
        is_error = header.has(vocabulary.ERROR | vocabulary.UNUSABLE_ERROR) or header.key == "n"
        is_key = header.has(vocabulary.GROUP) and len(header.words) == 1
        return not (is_error or is_key or ROLES["time"].named_by(header))

    return [index for index in table.holding_numbers() if is_measure(table.headers[index])]


def _of_columns(table: Table, stated: str, only: str) -> str | None:
    """A size beats a share, then comes what names the wound, and then what names nothing else."""
    found = {}
    for index in _measures(table):
        header = table.headers[index]
        name = _quantity_of(header, stated)
        is_size = header.has(ROLES[OPEN_SHARE].words) or names_a_wound(header)
        if reason := _objection(table, index):
            if name or names_a_wound(header):
                table.ruled_out[index] = reason
        elif name and (name != OPEN_SHARE or is_size) and only in ("", name):
            is_by_word = name == OPEN_SHARE or ROLES[name].named_by(header) > BY_UNIT
            merits = name != OPEN_SHARE, names_a_wound(header), is_by_word, set(header.words) <= _PLAIN
            found[index] = *merits, -_QUANTITIES.index(name)
    if not found:
        return None
    best = max(found.values())
    # A drug may be called Gap26.
    decisive = 1 + best[3]
    for index in found:
        if found[index][:decisive] < best[:decisive]:
            table.ruled_out[index] = "another column names the wound better"
    return _QUANTITIES[-best[-1]]


def wound_quantity(table: Table, only: str = "") -> str:
    given = table.options.given
    stated = (scaled_unit(str(given.get("value_unit", ""))) or ("",))[0]
    title = table.metric or next(filter(names_a_wound, table.titles[::-1]), None)
    if table.metric and (word := _other_thing(table.metric)):
        raise InputError(
            f"{table.name} holds {table.metric.name!r}, which is no wound's size: it has {word!r}. "
            "Export the wound's width or area."
        )
    if "value_column" in given:
        columns = table.chosen_by("value_column") or [table.named(str(given["value_column"]))]
        name = _quantity_of(table.metric or table.headers[columns[0]], stated)
    elif not (name := table.metric and _quantity_of(table.metric, stated)):
        name = _of_columns(table, "" if title else stated, only)
    if name := name or (title and _quantity_of(title, stated)) or only:
        return name
    doubts = "".join(
        f"{table.column_name(i)!r} is not, as {why}. " for i, why in list(table.ruled_out.items())[:3]
    )
    raise InputError(
        f"{table.name} has neither x and a density, nor a wound's width or area. {doubts}It has "
        f"{table.listing()}. Name --x-column and --density-column, or --value-column and --value-unit."
    )


def is_named_as_wound(table: Table) -> bool:
    options = {"area_column", "value_column", "density_column"} & table.options.given.keys()
    columns = [index for name in options for index in table.chosen_by(name)] if options else _measures(table)

    def tells(header: Header) -> bool:
        # Cells are also listed with their distance from the wound.
        is_size = any(ROLES[name].named_by(header) > BY_UNIT for name in OF_A_WOUND) or _is_share(header)
        is_alone = header is table.metric or (_quantity_of(header, "") and not table.candidates("area"))
        is_closing = _is_share(header) and header.has(vocabulary.CLOSURE)
        return is_closing or (names_a_wound(header) and bool(is_size or is_alone))

    return any(map(tells, [*(table.headers[index] for index in columns), *table.titles]))
