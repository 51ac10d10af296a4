# Builds, groups and converts many small objects.
[range(60000) | {id: ., name: "user\(.)", tags: [. % 7, . % 13 | tostring]}]
| tojson | fromjson
| group_by(.tags[0])
| map({kind: .[0].tags[0], names: map(.name | ascii_upcase) | length})
| map(.names) | add
