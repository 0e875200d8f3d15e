-- The guest of lambda/fib. Prints its seconds and its answer.
local function fib(n)
  if n < 2 then return n end
  return fib(n - 1) + fib(n - 2)
end

local start = os.clock()
local answer = fib(tonumber(arg[1]))
print(os.clock() - start, answer)
