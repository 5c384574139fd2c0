"""Orders that differ in nothing but their names."""

from collections import defaultdict

from batchpace.scheduling.backlog import Backlog


def twins(backlog: Backlog) -> list[list[int]]:
    """The first tasks of each group of two or more such orders that have not begun, in the orders' own order."""
    t = backlog.tables
    linked = {t.tasks[ref.index].job for task in t.tasks for ref in t.refs[task.link : task.link_end]}
    groups: dict[object, list[int]] = defaultdict(list)
    for route, first in zip(backlog.routes, backlog.first_tasks, strict=True):
        tasks = t.tasks[first : first + len(route.modes)]
        if tasks and not route.first and tasks[0].job not in linked and tasks[0].link == tasks[0].link_end:
            rules = (
                (x.recipe, x.calendar, x.need, x.need_end, x.earliest, x.limit, x.rate, x.late_rate, x.due)
                for x in tasks
            )
            groups[*rules, *route.modes].append(first)
    return [firsts for firsts in groups.values() if len(firsts) > 1]
