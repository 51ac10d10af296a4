-- The sorter compares keys in a few buffers that live for the whole run.
create table t as select value, printf('%040d', value * 7919 % 1000003) as name from generate_series(1, 1000000);
create index by_name on t(name);
select count(*), max(name) from t;
