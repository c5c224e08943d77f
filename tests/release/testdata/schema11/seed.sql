-- What the stored database holds besides the fleet example and its seed.

SELECT authz.create_scope('1', 'report:q3', 'site:12');
SELECT authz.create_role('1', 'rebooter', '{miner:read,miner:reboot}');
SELECT authz.create_role('2', 'rebooter', '{site:*}');

SELECT authz.add_member('1', 'user:gil', 'group:day "shift", 東京');
SELECT authz.add_member('1', 'group:day "shift", 東京', 'group:crew');
SELECT authz.assign('1', 'group:crew', 'rebooter', 'region:1');
SELECT authz.assign('2', 'user:gil', 'rebooter');

SELECT authz.assign(NULL, 'user:support', 'viewer');
SELECT authz.assign('2', 'anyone', 'viewer', 'miner:201');
SELECT authz.assign('1', 'user:leaf', 'operator', 'miner:104');
SELECT authz.assign('1', 'user:cpa', 'accountant'), authz.assign('1', 'user:cpa', 'auditor', 'report:q3');
SELECT authz.assign('1', 'user:wide', 'operator'), authz.assign('1', 'user:wide', 'viewer', 'site:12', narrows => false);
SELECT authz.assign('1', 'user:ana', 'lockdown', 'site:13');

SELECT authz.assign('1', 'user:past', 'viewer', starts_at => '2000-01-01Z', expires_at => '2001-01-01Z');
SELECT authz.assign('1', 'user:present', 'viewer', starts_at => '2000-01-01Z', expires_at => '2999-01-01Z');
SELECT authz.assign('1', 'user:future', 'viewer', starts_at => '2999-01-01Z');
SELECT authz.assign('1', 'user:revoked', 'viewer');
SELECT authz.revoke('1', 'user:revoked', 'viewer');
SELECT authz.assign('1', 'user:disabled', 'viewer');
SELECT authz.disable_principal('1', 'user:disabled');

SELECT authz.create_credential('1', 'user:ana', 'limited', '{"permissions": ["miner:*"], "limits": [
    {"permissions": ["miner:read"], "within": ["region:1"], "match": {"tag": ["rack?-*"]}, "max": {"class": 2}},
    {"permissions": ["miner:reboot"], "when": ["alarmed"]}]}');
SELECT authz.create_credential('1', 'user:tom', name, '{"permissions": ["miner:read"]}') FROM unnest('{reader,revoked,expired}'::text[]) AS name;
SELECT authz.revoke_credential('1', id) FROM authz.list_credentials('1') WHERE name = 'revoked';
SELECT authz.expire_credential('1', id, '2001-01-01Z') FROM authz.list_credentials('1') WHERE name = 'expired';
-- Each secret is "pst_" and the SHA-256 of the key's name, so that the test can present it.
UPDATE authz.credentials SET secret_hash = sha256(('pst_' || encode(sha256(name::bytea), 'hex'))::bytea);

-- An audit entry that has an actor.
SELECT authz.act_as('1', 'user:ada');
SELECT authz.assign('1', 'user:hire', 'viewer', 'site:11');
