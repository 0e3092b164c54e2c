# The compiler infers the types of these, and on the way of much of the standard library.
require "json"
require "big"

table = {"a" => [1, 2.5]}
text = table.to_json
puts text
