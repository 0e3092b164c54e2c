"""Uses the extension in src/lib.rs from several threads. Usage: demo.py PATH/librings.so"""

import hashlib
import importlib.util
import signal
import sys
import threading

# A hang ends the program.
signal.alarm(120)

spec = importlib.util.spec_from_file_location("rings", sys.argv[1])
rings = importlib.util.module_from_spec(spec)
spec.loader.exec_module(rings)

done = threading.Event()
totals = set()


def bystander():
    """Never calls the extension, and spends its time in C without Python's lock."""
    while not done.wait(0.001):
        hashlib.sha256(bytes(100_000)).digest()


def worker():
    for _ in range(20):
        ring = rings.ring(10_000)
        rings.collect()
        rings.ring(10_000)
        totals.add(rings.total(ring))


threading.Thread(target=bystander).start()
kept = [rings.ring(1000) for _ in range(200)]
workers = [threading.Thread(target=worker) for _ in range(3)]
for thread in workers:
    thread.start()
for thread in workers:
    thread.join()
done.set()

print("the workers' rings add up to", *totals)
print("the kept rings add up to", *{rings.total(ring) for ring in kept})
before = rings.collect()
del kept
print("dropping them freed most of the heap:", rings.collect() < before / 2)
