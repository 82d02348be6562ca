-- Ends wrk's output with exact totals: requests, bytes, errors, microseconds.
done = function(summary)
  local e = summary.errors
  io.write(string.format("%d %d %d %d\n", summary.requests, summary.bytes, e.connect + e.read + e.write + e.status + e.timeout, summary.duration))
end
