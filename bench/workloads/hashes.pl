# Fills hashes of arrays of strings, and splits and joins them.
use strict;
my $total = 0;
for my $round (1 .. 10) {
    my %table;
    push @{ $table{"key" . $_ % 20000} }, "value $_ of $round" for 1 .. 80000;
    $total += length join "-", map { reverse split / / } @{ $table{$_} } for sort keys %table;
}
print "$total\n";
