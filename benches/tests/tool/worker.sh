#!/bin/sh
# Stands in for each worker, with figures that depend on the peer and on the pause target.
case "$FAULT $1" in
    missing*'"Boehm"'*) echo "install libgc-dev" >&2; exit 69 ;;
    wrong*'"Rc"'*) echo "tree 7 is damaged" >&2; exit 1 ;;
esac
case "${BESOM_PAUSE_TARGET-unset} $1" in
    *'"Spin"'*) time=1 stall=0.0001 ;;
    off*'"Besom"'*) time=1 stall=0.25 ;;
    2ms*'"Besom"'*) time=8 stall=0.002 ;;
    unset*'"Besom'*) time=2 stall=0.05 ;;
    *) time=4 stall=0.5 ;;
esac
cat <<END
{"time": $time, "cpu_time": $time, "stalls": [[{"start": 0.5, "duration": $stall}]],
 "full_collections": [$stall], "collector": null}
END
