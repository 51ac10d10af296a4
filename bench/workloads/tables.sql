-- Fills, indexes, joins and groups a table in memory.
CREATE TABLE items(id INTEGER PRIMARY KEY, name TEXT, kind INTEGER);
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 200000)
INSERT INTO items SELECT i, printf('item-%08d', i * 7919 % 200003), i % 1000 FROM n;
CREATE INDEX by_name ON items(name);
SELECT count(*), sum(length(names)) FROM (SELECT group_concat(upper(name)) AS names FROM items GROUP BY kind);
SELECT count(*) FROM items a JOIN items b ON replace(a.name, '1', '2') = b.name;
