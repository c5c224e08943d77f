-- Policies only filter what the app role is granted. With psql, pass -v app_role=fleet_app.
GRANT SELECT, INSERT, UPDATE, DELETE
    ON orgs, users, regions, sites, customers, miner_notes, miner_watchers TO :"app_role";

-- The model grants SELECT on miners column by column, to keep pool_password back.
GRANT INSERT, UPDATE, DELETE ON miners TO :"app_role";
