<!--
  A boiler room that needs no hardware: scripts/boiler.rhai stands in for the process.
  Raise the set point above 95 °C, and the overheat alarm shuts the burner.
-->
<plant name="Boiler room" version="1" scan="250ms">
  <logs path="../logs" keep="7d"/>

  <tags history="true" history-interval="1s">
    <tag name="boiler.temp" description="Water temperature" value="58" unit="°C" min="0" max="120"/>
    <tag name="boiler.setpoint" description="Set point" value="75" unit="°C" min="20" max="110" decimals="0"/>
    <tag name="boiler.pressure" description="Pressure" expr="1.1 + boiler.temp * boiler.temp / 4200" unit="bar" min="0" max="5" decimals="2"/>
    <tag name="burner" description="Burner" value="true"/>
    <tag name="flame" description="Flame" value="0" unit="%" min="0" max="100" decimals="0"/>
    <tag name="pump" description="Feed pump" value="false"/>
    <tag name="level" description="Feed tank" value="56" unit="%" min="0" max="100" decimals="0"/>
    <tag name="demand" description="Heat demand" unit="%" min="0" max="100" decimals="0">
      <generator shape="sine" min="30" max="55" period="50s"/>
    </tag>
  </tags>

  <adapters>
    <range tag="flame" widget="fire" widget-property="text">
      <case upto="0" value="Out"/>
      <case upto="70" value="Firing"/>
      <case value="Full fire"/>
    </range>
    <continuous tag="flame" widget="fire"/>
    <discrete tag="burner" widget="burner-switch" widget-property="text" true="Enabled" false="Shut"/>
  </adapters>

  <alarms area="Boiler" life-gui="30s">
    <alarm name="hot" tags="boiler.temp" type="max" value="88" deadband="2" priority="low" life-gui="0s"
           message="The water is hot"/>
    <alarm name="overheat" tags="boiler.temp" type="maxmax" value="95" deadband="2" delay="1s"
           message="Overheat: the burner is shut" on-raise="../scripts/trip.rhai"/>
    <alarm name="overpressure" tags="boiler.pressure" type="maxmax" value="4" deadband="0.1" priority="critical"/>
    <alarm name="low-water" tags="level" type="min" value="20" deadband="5" message="The feed tank is low"/>
  </alarms>

  <scripts>
    <script name="boiler" every="250ms" file="../scripts/boiler.rhai"/>
  </scripts>

  <screens fit="800x480">
    <screen name="Overview" file="../ui/overview.slint"/>
  </screens>
</plant>
