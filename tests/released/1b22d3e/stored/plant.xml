<plant name="Kept" scan="100ms">
  <logs path="../logs"/>
  <history keep="36500d" commit="100ms"/>
  <accounts/>
  <links>
    <modbus name="well" host="127.0.0.1:WELL_PORT" timeout="5s"><records holding="100" size="3" count="4"/></modbus>
  </links>
  <tags history="true">
    <tag name="level" value="0" retain="true" area="tanks"/>
    <tag name="ratio" type="f32" value="0" retain="true" area="wells"/>
    <tag name="count" type="i32" value="0" retain="true"/>
    <tag name="total" type="u64" value="0" retain="true"/>
    <tag name="pump" value="false" retain="true"/>
    <tag name="note" value="none" retain="true"/>
    <tag name="due" type="time" retain="true"/>
    <tag name="pressure" link="well" holding="0" record="2" scan="1s"/>
    <tag name="steady"><generator shape="sequence" values="3"/></tag>
  </tags>
  <tags>
    <tag name="cleaning" value="false" retain="true"/>
    <tag name="late" value="0" retain="true"/>
  </tags>
  <alarms sound="false" area="tanks">
    <alarm name="over" tags="count" type="max" value="100"/>
    <alarm name="unacked" tags="level" type="maxmax" value="95" priority="critical" message="{tag} está cheio"/>
    <alarm name="acked" tags="level" type="max" value="90"/>
    <alarm name="returned" tags="ratio" type="min" value="-1" priority="low"/>
    <alarm name="suppressed" tags="level" type="max" value="90" suppress="cleaning"/>
    <alarm name="disabled" tags="level" type="max" value="90"/>
    <alarm name="late" tags="late" type="change"/>
    <!-- In an area of which nobody is told, since it shows again when its shelving runs out. -->
    <alarm name="shelved" tags="level" type="max" value="90" area="wells"/>
  </alarms>
  <servers>
    <web listen="127.0.0.1:WEB_PORT"/>
    <pci listen="127.0.0.1:PCI_PORT"/>
    <postgres host="127.0.0.1:POSTGRES_PORT" database="postgres" user="vigia" password-file="password" ca="vigia.crt"/>
    <mail host="127.0.0.1:MAIL_PORT" user="plant" password-file="password" ca="vigia.crt"
          from="plant@example.org" to="shift@example.org" areas="tanks"/>
    <webhook url="https://127.0.0.1:HOOK_PORT/alarms" ca="vigia.crt" areas="tanks"/>
  </servers>
</plant>
