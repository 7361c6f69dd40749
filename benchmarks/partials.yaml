# The figures of docs/partials.md. From the repository's root:
#   instrec reproduce benchmarks/partials.yaml --output figures --data.root notes
title: Instruments from single partials
seeds: 3

flags:
  common: --seed=$seed --format=json
  features: --features literal paper resonance select

runs:
  whole: partials evaluate $root @features --whole-notes @common
  cut: partials evaluate $root @features --boundaries=checkpoints/partials.json @common
  alone: partials evaluate $root @features --whole-notes --isolated @common
  other: >-
    partials evaluate $root/philharmonia $root/splendid $root/vcsl @features learned @common
    --test $root/mtg $root/weresax $root/upright_kw $root/salamander $root/spanish $root/martin
    $root/fluidr3_gm

tables:
  1:
    title: Notes that are named rightly, in percent, by their number of partials
    note: Low and high are the bounds of each run's 95% interval.
    scale: 100
    columns: &partials
      "1": "{row}/by_partials/1/accuracy"
      "3": "{row}/by_partials/3/accuracy"
      "4": "{row}/by_partials/4/accuracy"
      "6": "{row}/by_partials/6/accuracy"
      All: "{row}/by_partials/all/accuracy"
      Low: "{row}/by_partials/all/interval/low"
      High: "{row}/by_partials/all/interval/high"
    rows:
      Whole, literal: whole literal
      Whole, paper: whole paper
      Whole, resonance: whole resonance
      Whole, select: whole select
      Cut, literal: cut literal
      Cut, paper: cut paper
      Cut, resonance: cut resonance
      Cut, select: cut select
      Cut, learned: cut boundaries
  2:
    title: The same on other libraries, and on whole notes that sound alone
    scale: 100
    columns: *partials
    rows:
      Other, literal: other literal
      Other, paper: other paper
      Other, resonance: other resonance
      Other, select: other select
      Other, learned: other learned
      Alone, literal: alone literal
      Alone, paper: alone paper
      Alone, resonance: alone resonance
      Alone, select: alone select
