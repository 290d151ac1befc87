-- Reads the message with id ARGV[1], and the bytes ARGV[2] to ARGV[3] of its content. The reply is
-- its id, its record and those bytes, or is empty.

local id = ARGV[1]
local record = redis.call('GET', MESSAGE .. id)
if not record then return {} end
return { id, record, redis.call('GETRANGE', CONTENT .. id, ARGV[2], ARGV[3]) }
