# A preset has no business with the agent's environment.
def env: {};

def need: if . == null then error("a value that it needs is missing") else . end;

def metric($name; $labels):
  [.[$name][]? | select(.labels + $labels == .labels) | .value] | add;
def metric($name): metric($name; {});

def host:
  split("://")[-1] | split("/")[0] | split("@")[-1]
  | if startswith("[") then ltrimstr("[") | split("]")[0]
    elif (split(":") | length) > 2 then .
    else split(":")[0] end;

# Digit by digit, since a 64-bit id does not fit a float.
def hex:
  tostring | if length > 40 then error("a number is too long for hex") else . end
  | reduce (explode[] | . - 48) as $digit ([];
    reduce .[] as $nibble ({carry: $digit, done: []};
      ($nibble * 10 + .carry) as $sum | {carry: ($sum / 16 | floor), done: (.done + [$sum % 16])})
    | .done + [.carry | select(. > 0)])
  | reverse | map("0123456789abcdef"[.:. + 1]) | add // "0";
