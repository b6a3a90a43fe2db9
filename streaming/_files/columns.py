"""Which columns of a table are clustered, and which stands for each of a model's features."""

from collections.abc import Hashable, Iterable, Sequence

from trimstream.core._seam import MAX_FEATURES, check_width, listed, suggestion

from .table import Table, are_positions

# These messages list more names than others do, as the user looks for one among them. The limits
# keep a very wide table from flooding the terminal.
_LEFT_OUT_SHOWN = 50
_AVAILABLE_SHOWN = 20


def named(table: Table, arguments: Iterable[str]) -> list[Hashable]:
    """The columns that the user typed: one name in each argument, or several between commas.

    One that holds nested numbers stands for those.
    """
    by_text = _columns_by_text(table)
    typed = []
    for argument in arguments:
        # A column's own name may hold commas, or have spaces around it.
        if argument in by_text:
            typed.append(argument)
        else:
            typed += [name if name in by_text else name.strip() for name in argument.split(",")]
    missing = [name for name in typed if name not in by_text]
    if missing:
        raise _no_such_column(table, missing)
    columns = []
    for name in typed:
        columns += _numbers_inside(table, by_text[name]) or [by_text[name]]
    return list(dict.fromkeys(columns))


def _numbers_inside(table: Table, holder: Hashable) -> list[Hashable]:
    if holder not in table.holders or holder in table.numeric:
        return []
    return [name for name in _scalar_columns(table) if str(name).startswith(f"{holder}.")]


def check_count(table: Table, n_features: int) -> None:
    """Refuse too many dense features, which rows that each have few keys can also add up to."""
    if table.open_ended and table.vector is None and n_features > MAX_FEATURES:
        raise ValueError(
            f"its rows have over {MAX_FEATURES:,} different keys, and each would be a feature: "
            "if keys hold ids or times, pick the others with --columns"
        )
    check_width(n_features)


def features_of(table: Table, besides: Sequence[Hashable] = ()) -> list[Hashable]:
    """The columns to cluster: those that the options name, a vector, or the numeric ones.

    `besides` are columns with another use, such as the weight. It sets the table's `vector` and
    `grows` to match the choice.
    """
    if not table.names:
        raise ValueError("has no rows")
    table.grows = not table.options.columns
    unwanted = {*named(table, table.options.ignore), *besides}
    if table.options.columns:
        chosen = [name for name in named(table, table.options.columns) if name not in unwanted]
    else:
        unwanted |= _nested_to_leave_out(table, unwanted)
        chosen = _default_columns(table, unwanted)
        _note_columns_of_text(table, unwanted)
        note_blank_columns(table, [name for name in table.blank if name not in unwanted], chosen)
    if not chosen and not table.sparse:
        advice = "see --columns, --delimiter and --decimal"
        if table.blank and not table.takes_gaps:
            advice += ", or --missing for columns that start empty"
        raise ValueError(f"found no column of numbers among {listed(table.names)}: {advice}")
    features = _with_vector_spread(table, chosen)
    if not table.sparse:
        check_count(table, len(features))
    return features


def _nested_to_leave_out(table: Table, unwanted: set[Hashable]) -> set[Hashable]:
    """A model that has no nested feature gets none, unless `--columns` asks for it."""
    if table.takes_nested or table.options.columns:
        return set()
    numbers = [name for name in table.numeric if name in table.nested and name not in unwanted]
    if numbers:
        table.notes.append(f"left out, as the model has no nested feature: {listed(numbers)}")
    return set(table.nested)


def _default_columns(table: Table, unwanted: set[Hashable]) -> list[Hashable]:
    """A vector, unless there are as many columns of measurements as it has values."""
    vectors = [name for name in table.vector_lengths if name not in unwanted]
    numeric = [name for name in table.numeric if name not in unwanted]
    longest = max((table.vector_lengths[name] for name in vectors), default=0)
    measurements = set(numeric) - table.integral  # Integers beside a vector tend to be ids.
    if len(measurements) < longest:
        chosen = vectors
        left_out = numeric
    else:
        chosen = [name for name in _scalar_columns(table) if name not in unwanted]
        left_out = vectors
    if left_out:
        table.notes.append(
            f"left out {listed(left_out)}, beside {listed(chosen)}; --columns picks others"
        )
    return chosen


def _scalar_columns(table: Table) -> list[Hashable]:
    """The columns of numbers. Where gaps are taken, a column that starts empty is one too."""
    if not table.takes_gaps:
        return table.numeric
    scalars = {*table.numeric, *table.blank}
    return [name for name in table.names if name in scalars]


def note_blank_columns(table: Table, blank: list[Hashable], chosen: list[Hashable]) -> None:
    """Say what became of the columns whose first rows do not show what they hold."""
    taken = [name for name in blank if name in chosen]
    if taken:
        table.notes.append(
            "taken for numbers, though their first rows have no values: "
            f"{listed(taken, _LEFT_OUT_SHOWN)}; --ignore leaves a column out"
        )
    elif blank:
        advice = "--columns picks others" if table.takes_gaps else "--missing nan keeps them"
        table.notes.append(
            "left out, as their first rows have no values: "
            f"{listed(blank, _LEFT_OUT_SHOWN)}; {advice}"
        )


def _note_columns_of_text(table: Table, unwanted: set[Hashable]) -> None:
    accounted_for = {*unwanted, *table.numeric, *table.blank, *table.vector_lengths}
    accounted_for.update(table.carried, table.holders)
    left_out = [name for name in table.names if name not in accounted_for]
    if not left_out:
        return
    note = f"left out, as their first rows are not numbers: {listed(left_out, _LEFT_OUT_SHOWN)}"
    if table.options.eager:
        note += "; a slow pipe is judged by its first row, unless --columns is given"
    table.notes.append(note)


def _with_vector_spread(table: Table, chosen: list[Hashable]) -> list[Hashable]:
    """The columns, with the places 0, 1, 2, ... of any vector in place of its name."""
    vectors = [name for name in chosen if name in table.vector_lengths]
    if not vectors:
        return chosen
    if len(vectors) > 1:
        raise ValueError(f"has the vectors {listed(vectors)}: pick one with --columns")
    table.vector = vectors[0]
    table.grows = False
    position = chosen.index(table.vector)
    places = range(table.vector_lengths[table.vector])
    return [*chosen[:position], *places, *chosen[position + 1 :]]


def new_features(
    table: Table, columns: Sequence[Hashable], besides: Sequence[Hashable]
) -> list[Hashable]:
    """The columns that join those of a model's features. A vector never does."""
    table.grows = not table.options.columns
    candidates = named(table, table.options.columns) or _scalar_columns(table)
    unwanted = {*named(table, table.options.ignore), *besides, *columns, *table.vector_lengths}
    unwanted |= _nested_to_leave_out(table, unwanted)
    new_columns = [name for name in candidates if name not in unwanted]
    check_count(table, len(columns) + len(new_columns))
    if new_columns:
        table.notes.append(f"these join the model as new features: {listed(new_columns)}")
    if not table.options.columns:
        _note_columns_of_text(table, unwanted)
        blank = [name for name in table.blank if name not in unwanted]
        note_blank_columns(table, blank, new_columns)
    return new_columns


def matching(
    table: Table,
    features: Sequence[Hashable],
    besides: Sequence[Hashable] = (),
    note_extra: bool = False,
) -> list[Hashable]:
    """The column for each of these features: by name, or by position if one side has none.

    With `note_extra`, a note names the numeric columns for which there is no feature.
    """
    by_text = _columns_by_text(table)
    missing = [feature for feature in features if str(feature) not in by_text]
    picked = named(table, table.options.columns)
    ignored = named(table, table.options.ignore)
    has_selection = bool(picked or ignored)
    goes_by_number = table.is_declared and are_positions(features)
    table_is_unnamed = are_positions(table.names) or goes_by_number

    # Where a column may be absent, it is enough that some of the features are there. But a feature
    # that is a position is then no absent column, if it could be a place in a vector.
    needs_a_vector = bool(table.vector_lengths) and any(type(name) is int for name in missing)
    has_enough = table.may_lack_columns and len(missing) < len(features) and not needs_a_vector
    has_the_names = not missing or has_enough
    # A selection among unnamed columns shifts their positions, so their numbers are no names.
    is_renumbered = table_is_unnamed and has_selection
    if has_the_names and not is_renumbered:
        columns = [by_text.get(str(feature), feature) for feature in features]
        _check_selection(table, columns, missing, picked, ignored)
        _check_absent(table, columns, missing)
        if note_extra and not picked:
            _note_extra_columns(table, accounted_for={*columns, *ignored, *besides})
        return columns

    by_position = table_is_unnamed or are_positions(features)
    if not by_position and not table.vector_lengths:
        could_be_gaps = len(missing) < len(features) and not table.may_lack_columns
        advice = "; a model with --missing absent takes that as a gap" if could_be_gaps else ""
        raise _no_such_column(table, missing, advice)
    # The table's own choice of columns, which spreads any vector, has to fit the features.
    columns = features_of(table, besides)
    if columns != list(features):
        if by_position and len(columns) == len(features):
            table.notes.append("columns are matched to the model's features by position")
        elif has_selection or table.vector is not None:
            raise ValueError(f"has {len(columns)} of its columns picked, not {len(features)}")
        else:
            raise _no_such_column(table, missing)
    table.grows = False
    return columns


def _check_selection(
    table: Table,
    columns: list[Hashable],
    missing: list[Hashable],
    picked: list[Hashable],
    ignored: list[Hashable],
) -> None:
    """Refuse options that leave out a feature, and note those that pick more than the features."""
    excluded = set(ignored)
    if picked:
        excluded |= set(columns) - {*picked, *missing}
    needed = [name for name in columns if name in excluded]
    if needed:
        raise ValueError(
            f"--columns or --ignore leaves out {listed(needed)}, which the model needs"
        )
    accounted_for = {*columns, *ignored}
    unused = [name for name in picked if name not in accounted_for]
    if unused:
        table.notes.append(f"--columns names {listed(unused)}, which the model does not use")


def _check_absent(table: Table, columns: list[Hashable], missing: list[Hashable]) -> None:
    """A feature may be absent, unless a column differs from it only in case or padding."""
    if not missing:
        return
    unmatched = {str(name).casefold().strip() for name in table.names if name not in columns}
    misspelt = [name for name in missing if str(name).casefold() in unmatched]
    if misspelt:
        raise _no_such_column(table, misspelt)
    meaning = "a gap" if table.missing == "absent" else "0"
    table.notes.append(f"the first rows lack {listed(missing)}, which then counts as {meaning}")


def _note_extra_columns(table: Table, accounted_for: set[Hashable]) -> None:
    extra = [name for name in table.numeric if name not in accounted_for]
    if extra:
        table.notes.append(f"left out, as the first rows had no such features: {listed(extra)}")


def _columns_by_text(table: Table) -> dict[str, Hashable]:
    """Names are compared as text, so that "0" and 0 are the same column.

    Declared columns also answer to their positions, as their rows have no line of names.
    """
    by_text = {str(name): name for name in table.names}
    if table.is_declared:
        for position, name in enumerate(table.names):
            by_text.setdefault(str(position), name)
    return by_text


def _no_such_column(table: Table, missing: Sequence[Hashable], advice: str = "") -> ValueError:
    """The error ends with the `advice`, unless a name seems to be misspelt."""
    available = listed(table.names, _AVAILABLE_SHOWN)
    hint = suggestion(missing, table.names) or advice
    return ValueError(f"has no column {listed(missing)}; it has {available}{hint}")
