-- The time by which assignments and credentials start and expire: when the client's message arrived,
-- or else when its transaction last got the lock for a change of access.

CREATE OR REPLACE FUNCTION authz._advance_clock()
RETURNS void LANGUAGE sql AS $$
    SELECT set_config('authz.clock', to_jsonb(clock_timestamp()) #>> '{}', true)
$$;

-- Anyone can write the setting, so it counts only up to the true time.
CREATE OR REPLACE FUNCTION authz._advanced_clock()
RETURNS timestamptz LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN greatest(statement_timestamp(), least(current_setting('authz.clock')::timestamptz, clock_timestamp()));
END
$$;

CREATE OR REPLACE FUNCTION authz._now()
RETURNS timestamptz LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE WHEN current_setting('authz.clock', true) <> '' THEN authz._advanced_clock() ELSE statement_timestamp() END;
