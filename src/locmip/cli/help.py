"""A command's help, with its flags in groups."""

from typing import Any

from typer.core import TyperCommand

_GROUPS = {
    "Input": "input plan file format customers sites existing matrix roads profile measure direction "
    "suppliers inbound_matrix demand assignments column sheet decimal encoding geocode country",
    "Rules": "count counts vary objective fixed_cost capacity max_distance unserved_cost cover_share split round "
    "min_load unit_cost inbound_rate service forbidden land unit circuity",
    "Search": "method time_limit gap start solver grid param evaluations iterations seed threads scheduler bound best "
    "methods runs baseline warm_start quick",
    "Output": "out tiles as_json within",
}
SOLVE_EXAMPLES = """\b
Examples:
  locmip solve customers.xlsx -p 3 --out plan.html
  locmip solve towns.csv --sites depots.csv --objective fewest --max-distance 40
"""


class GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {
            param.name: record for param in self.get_params(ctx) if (record := param.get_help_record(ctx))
        }
        groups = {
            title: [records.pop(name) for name in names.split() if name in records]
            for title, names in _GROUPS.items()
        }
        for title, rows in (groups | {"Other": list(records.values())}).items():
            with formatter.section(title):
                formatter.write_dl(rows)
