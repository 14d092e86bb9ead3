"""Small linear programs in exact fractions, for brute force."""

from fractions import Fraction


def minimised(cost, rows):
    """The best variables, none below 0; None if there are none. `cost` and each row's terms are dicts by variable.

    A row is (terms, most). The costs are not negative, so the dual simplex method can start from all at 0.
    """
    names = list(cost)
    width = len(names) + len(rows)
    table = [
        [Fraction(terms.get(name, 0)) for name in names]
        + [int(k == r) for k in range(len(rows))]
        + [Fraction(most)]
        for r, (terms, most) in enumerate(rows)
    ]
    reduced, basis = [*map(Fraction, cost.values()), *[0] * (len(rows) + 1)], list(range(len(names), width))
    while broken := [r for r, row in enumerate(table) if row[-1] < 0]:
        leaving = min(broken, key=basis.__getitem__)
        pivot = table[leaving]
        options = [k for k in range(width) if pivot[k] < 0]
        if not options:
            return None
        basis[leaving] = entering = min(options, key=lambda k: (Fraction(reduced[k]) / -pivot[k], k))
        pivot[:] = [entry and Fraction(entry) / pivot[entering] for entry in list(pivot)]
        for row in (row for row in [*table, reduced] if row is not pivot and row[entering]):
            factor = row[entering]
            row[:] = [own - factor * other if other else own for own, other in zip(row, pivot, strict=True)]
    return {names[k]: row[-1] for k, row in zip(basis, table, strict=True) if k < len(names) and row[-1]}
