# The ring that hop.py times.
nodes:
  first: {type: "benchmarks.performance.hop:FirstStation", inputs: {batches: third.batches}}
  second: {type: "benchmarks.performance.hop:Station", inputs: {batches: first.batches}}
  third: {type: "benchmarks.performance.hop:Station", inputs: {batches: second.batches}}
