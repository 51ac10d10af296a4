"""Builds, serialises and parses many small objects."""
import json

total = 0
for turn in range(12):
    rows = [{"id": n, "name": f"user{n}", "tags": [str(n % 7), str(n % 13)], "score": n / 3} for n in range(20000)]
    parsed = json.loads(json.dumps(rows))
    index = {}
    for row in parsed:
        index.setdefault(row["tags"][0], []).append(row["name"].upper())
    total += sum(len(sorted(names)) for names in index.values())
print(total)
