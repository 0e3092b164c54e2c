# Overlays on a package set: fixed points over attribute sets, strings and lists. It needs no store.
with builtins;
let
  size = fromJSON (getEnv "SIZE");
  fix = f: let x = f x; in x;
  extends = overlay: f: self: let super = f self; in super // overlay self super;
  package = release: self: i: rec {
    pname = "p${toString i}";
    version = "${toString (i / 7)}.${toString release}";
    name = "${pname}-${version}";
    deps = if i < 4 then [ ] else map (k: self."p${toString (i / k)}") [ 2 3 5 ];
    weight = foldl' (sum: dep: sum + dep.weight / 2) 3 deps;
    flags = concatStringsSep " " (map (dep: "-l" + dep.name) deps);
  };
  base = release: self:
    listToAttrs (genList (i: { name = "p${toString i}"; value = package release self i; }) size);
  overlay = k: self: super: mapAttrs (_: p: p // { "o${toString k}" = stringLength p.flags + k; }) super;
  set = release: fix (foldl' (f: k: extends (overlay k) f) (base release) [ 1 2 3 4 ]);
  total = packages: foldl' (sum: p: sum + p.weight + p.o1 + p.o4) 0 (attrValues packages);
  kept = genList set 3;
  keptTotal = foldl' (sum: packages: sum + total packages) 0 kept;
in
foldl' (sum: release: sum + total (set release)) keptTotal (genList (x: x) 4) + length (attrNames (head kept))
