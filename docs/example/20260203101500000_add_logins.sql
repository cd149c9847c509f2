-- 20260203101500000_add_logins.sql
-- refs: 20260105090000000_create_users.sql
ALTER TABLE users ADD login VARCHAR(255);

-- migrate:batch size=1000 pause=100ms
UPDATE users SET login = LOWER(TRIM(email));

ALTER TABLE users ADD UNIQUE (login);
ALTER TABLE users ADD last_login_at DATETIME;
