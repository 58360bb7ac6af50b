"""Keep every replication in a file, so that no later question has to run it again.

A store sits between the race and the model, and no procedure knows of it. It answers for a design
and a seed, or has the model run.

- `outputs` turns what a model returned into plain fields, and back. `asked` says which of those a
  question needs.
- `keeper` is what a system's calls go through, in whichever process they are made. It reads and
  fills a `Shelf`, which holds the runs of one design.
- `identity` knows a model by its code and data, and `trials` checks it by its behaviour. `store`
  uses both to find each design's shelf.
- `database` and `writer` own the SQLite file, which only the controlling process opens.
"""
