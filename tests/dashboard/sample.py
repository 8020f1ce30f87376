"""The run that most of these tests look at: paper-72's grid, with failures and an awkward name."""

import json

NAME = "<img src=x onerror=alert(1)> $a_b$ & 星"
SLOTS = 40
SCENARIO = f"""
name = {json.dumps(NAME, ensure_ascii=False)}
events = [
    {{ slot = 5, action = "fail", satellite = 20 }},
    {{ slot = 6, action = "fail", link = [0, 1] }},
    {{ slot = 9, action = "restore", satellite = 20 }},
]
time.slots = {SLOTS}
"""


def edit_slots(run, change):
    """`change` alters the list of records in place."""
    path = run / "slots.jsonl"
    records = [json.loads(line) for line in path.read_text().splitlines()]
    change(records)
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
